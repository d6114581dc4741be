"""How the rehearsal grid operator chooses among offers."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_DOWN, Decimal

from flexadr.core.errors import RefusedError
from flexadr.profiles.uftp.messages import FlexOffer, FlexRequest
from flexadr.profiles.uftp.orders import CENT, activate
from flexadr.profiles.uftp.parts import OfferOption
from flexadr.profiles.uftp.power import requested_watts, watts_of


@dataclass(frozen=True)
class Choice:
    offer: FlexOffer
    option: OfferOption
    factor: Decimal = Decimal(1)


def choose(
    request: FlexRequest, offers: Iterable[FlexOffer], max_price: Decimal | None = None
) -> Choice:
    """The option that gives the most relief for at most `max_price` in all; the cheaper of equals.

    One that costs more, or leaves the request's bands, is taken in part if it allows that.
    Raises RefusedError if none will do.
    """
    ranked = []
    for offer in offers:
        for option in offer.options:
            factor = _largest_factor(request, option, max_price)
            if factor >= option.min_activation_factor:
                bought = activate(option, factor)
                relief_w = sum(
                    bought.watts.get(n, 0) * (1 if most_w > 0 else -1)
                    for n, (_, most_w) in requested_watts(request).items()
                )
                if relief_w > 0:
                    ranked.append(((relief_w, -bought.price), Choice(offer, option, factor)))
    if not ranked:
        limit = "" if max_price is None else f" for at most {max_price}"
        raise RefusedError(f"no open offer gives relief within the request's bands{limit}")
    return max(ranked, key=lambda entry: entry[0])[1]


def _largest_factor(request: FlexRequest, option: OfferOption, limit: Decimal | None) -> Decimal:
    factor = Decimal(1)
    if limit is not None and option.price > max(limit, Decimal(0)):
        factor = limit / option.price
    bands = {number: isp for isp in request.isps for number in isp.numbers}
    for number, power_w in watts_of(option.isps).items():
        if power_w and (band := bands.get(number)):
            edge_w = band.max_power if power_w > 0 else band.min_power
            factor = min(factor, Decimal(edge_w) / power_w)
    return max(factor, Decimal(0)).quantize(CENT, ROUND_DOWN)
