"""What one site offers for a window, read from its flexibility map."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.errors import FlexadrError
from flexadr.core.flexmap import Direction, FlexibilityMap

SMALLEST_KW = 0.001


class NoOfferError(FlexadrError):
    """The site has nothing to give in the window. The message is the reason."""


@dataclass(frozen=True, slots=True)
class Offer:
    """Power, never negative, that can be held for a window; all or nothing unless partial."""

    power_kw: float
    partial: bool = True


def offer_from(flexibility: FlexibilityMap, direction: Direction) -> Offer:
    """The power that the site can hold over the map's whole grid.

    That is its offer for so long a hold, and at most its offer for any single period. A site that
    gives no holds is taken at its smallest single period. Raises `NoOfferError`.
    """
    if not np.isfinite(flexibility.baseline_kw).all():
        raise NoOfferError("no baseline for the whole window")
    offers = flexibility.offers(direction)
    single_kw = offers.power_kw[:, 0]
    if not np.isfinite(single_kw).all():
        raise NoOfferError(f"no {direction} reported for the whole window")
    held_kw = offers.power_held_kw(flexibility.grid.end - flexibility.grid.start)[0]
    power_kw = float(np.fmin(held_kw, single_kw.min()))
    if power_kw < SMALLEST_KW:
        raise NoOfferError(f"offers no {direction} in the window")
    return Offer(power_kw, bool(offers.partial[0]))
