"""Decides which values of the baseline and the map go to the VTN, within a budget of bytes."""

from datetime import datetime

import numpy as np

from flexadr.core.flexmap import Direction, FlexibilityMap
from flexadr.core.reading import Reading
from flexadr.core.times import DAY, EPOCH, HOUR
from flexadr.flexibility.estimators.changes import TOLERANCE, map_changes

BYTES_PER_DAY = 1_500_000
_BURST_BYTES = 400_000  # with a day's allowance, still under 2 MB
_REFRESH = 2 * HOUR  # a VTN may take an older offer for stale


class MapSender:
    """The lower its allowance, the larger a change must be. Withdrawals always go."""

    def __init__(self) -> None:
        self._held: FlexibilityMap | None = None
        self._refreshed_at = self._counted_at = EPOCH
        self._counted_bytes = 0
        self._allowance_bytes = float(_BURST_BYTES)

    def changes(self, now: datetime, new: FlexibilityMap, bytes_sent: int) -> list[Reading]:
        """`bytes_sent` is the running total of all forecasts on the wire."""
        earned = BYTES_PER_DAY * max(0.0, (now - self._counted_at) / DAY)
        self._allowance_bytes = min(_BURST_BYTES, self._allowance_bytes + earned)
        self._allowance_bytes -= bytes_sent - self._counted_bytes
        self._counted_at, self._counted_bytes = now, bytes_sent
        left = self._allowance_bytes / _BURST_BYTES
        held = self._held
        if held is not None and left > 0 and now - self._refreshed_at >= _REFRESH:
            held, self._refreshed_at = _without_main_offers(held), now
        elif held is None:
            self._refreshed_at = now
        changes = map_changes(new, held, TOLERANCE / max(left, 1e-3) ** 2)
        self._held = changes.held
        return changes.readings


def _without_main_offers(held: FlexibilityMap) -> FlexibilityMap:
    main = {direction.value for direction in Direction}
    columns = held.columns().items()
    blanked = [values * np.nan if name in main else values for name, values in columns]
    return FlexibilityMap.from_columns(held.grid, blanked)
