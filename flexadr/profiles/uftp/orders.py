"""What an order buys, in whole or in part."""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal

from flexadr.core.errors import InputError
from flexadr.profiles.uftp.messages import FlexOffer, FlexOrder
from flexadr.profiles.uftp.parts import OfferOption
from flexadr.profiles.uftp.power import Watts, watts_of, whole_watts

CENT = Decimal("0.01")


@dataclass(frozen=True)
class Purchase:
    """The power by ISP and the total price, with the activation factor applied."""

    watts: Watts
    price: Decimal


def activate(option: OfferOption, factor: Decimal) -> Purchase:
    """A share of an option. The standard names no rounding: to the watt and the cent, half up."""
    watts = {n: whole_watts(power * factor) for n, power in watts_of(option.isps).items()}
    price = option.price if factor == 1 else (option.price * factor).quantize(CENT, ROUND_HALF_UP)
    return Purchase(watts, price)


def chosen_option(order: FlexOrder, offer: FlexOffer) -> OfferOption:
    """An order need not name an offer's only option. Raises InputError if it names none."""
    if order.option_reference is None and len(offer.options) == 1:
        return offer.options[0]
    for option in offer.options:
        if option.option_reference == order.option_reference:
            return option
    raise InputError(f"the offer has no option {order.option_reference!r:.80}")


def purchase_of(order: FlexOrder, offer: FlexOffer | None) -> Purchase:
    """What an accepted order binds to; `offer` is None for an unsolicited one.

    The standard both lets a partial order scale its figures and says that it copies them, so
    either is taken, and a copied figure is scaled here.
    """
    stated = Purchase(watts_of(order.isps), order.price)
    if offer is None:
        return stated
    option = chosen_option(order, offer)
    scaled = activate(option, order.activation_factor)
    return Purchase(
        scaled.watts if stated.watts == watts_of(option.isps) else stated.watts,
        scaled.price if stated.price == option.price else stated.price,
    )
