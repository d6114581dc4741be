"""A map as the exchange record of ebalance-plus D4.1, where "up" is more consumption."""

import math
from datetime import datetime, tzinfo

from flexadr.core.flexmap import HOLDS, Direction, FlexibilityMap
from flexadr.core.times import format_duration

_KEYS = {Direction.INCREASE: "flex.up", Direction.DECREASE: "flex.down"}


def exchange_record(
    flexibility: FlexibilityMap, site_id: str, made_at: datetime, zone: tzinfo
) -> dict[str, object]:
    """`power[i]` is what can be held for i + 1 periods: that of the shortest hold that covers them.

    The list ends where that is no longer known.
    """
    grid = flexibility.grid
    lengths = [grid.step * (count + 1) for count in range(max(1, HOLDS[-1] // grid.step))]
    periods: list[dict[str, object]] = [
        {
            "period": index + 1,
            "start": start,
            "power.forecasting": _tidy(flexibility.baseline_kw[index]),
            "energy.forecasting": _tidy(flexibility.baseline_kw[index] * grid.step_h),
        }
        for index, start in enumerate(grid.times(zone))
    ]
    for direction, key in _KEYS.items():
        offers = flexibility.offers(direction)
        held_kw = [offers.power_held_kw(length) for length in lengths]
        for index, period in enumerate(periods):
            period[key] = {
                "power": [_tidy(each[index]) for each in held_kw if math.isfinite(each[index])],
                "flex.cost": _tidy(offers.cost_per_kwh[index]),
                "partial": "on" if offers.partial[index] else "off",
                "holds": {
                    format_duration(hold): _tidy(power_kw)
                    for hold, power_kw in zip(HOLDS, offers.power_kw[index], strict=True)
                },
                "rebound_kwh": _tidy(offers.rebound_kwh[index]),
                "rebound_h": _tidy(offers.rebound_h[index]),
            }
    return {"user.id": site_id, "timestamp": made_at.astimezone(zone), "periods": periods}


def _tidy(value: float) -> float:
    return round(float(value), 6) + 0.0
