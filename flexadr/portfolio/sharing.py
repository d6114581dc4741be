"""Sharing an amount of power among the sites that offer some."""

from collections.abc import Mapping

import numpy as np

from flexadr.portfolio.offer import SMALLEST_KW, Offer

_TOLERANCE_KW = 1e-9
_MAX_BLOCKS_TRIED_EXHAUSTIVELY = 16


def share_out(amount_kw: float, offers: Mapping[str, Offer]) -> dict[str, float]:
    """Each chosen site's part of a positive amount: never above its offer, nor together above it.

    Sites that take any part all give the same fraction of their offer, which leaves each the same
    margin. All-or-nothing offers are taken only where those sites cannot cover the amount.
    """
    divisible = {site: offer.power_kw for site, offer in offers.items() if offer.partial}
    blocks = {site: offer.power_kw for site, offer in offers.items() if not offer.partial}
    room_kw = sum(divisible.values())
    shares = _choose_blocks(blocks, amount_kw - room_kw, amount_kw)
    left_kw = amount_kw - sum(shares.values())
    if left_kw >= SMALLEST_KW and room_kw > 0:
        fraction = min(1.0, left_kw / room_kw)
        shares |= {site: kw * fraction for site, kw in divisible.items() if kw > 0}
    return shares


def _choose_blocks(blocks: dict[str, float], least_kw: float, most_kw: float) -> dict[str, float]:
    """Blocks that sum to between `least_kw` and `most_kw`, or else come close from below."""
    ranked = sorted(blocks, key=lambda site: (-blocks[site], site))
    chosen: dict[str, float] = {}
    total_kw = 0.0
    for site in ranked:
        if total_kw >= least_kw - _TOLERANCE_KW:
            return chosen
        if total_kw + blocks[site] <= most_kw + _TOLERANCE_KW:
            chosen[site] = blocks[site]
            total_kw += blocks[site]
    if total_kw >= least_kw - _TOLERANCE_KW or len(ranked) > _MAX_BLOCKS_TRIED_EXHAUSTIVELY:
        return chosen
    sums_kw = np.zeros(1)  # bit i of an index says whether block i is in that sum
    for site in ranked:
        sums_kw = np.concatenate((sums_kw, sums_kw + blocks[site]))
    best = int(np.argmax(np.where(sums_kw <= most_kw + _TOLERANCE_KW, sums_kw, -1.0)))
    return {site: blocks[site] for bit, site in enumerate(ranked) if best >> bit & 1}
