"""Imbalance settlement: the meter against the programme, period by period."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal, localcontext
from typing import NamedTuple

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import MINUTE, floor_time, format_duration

MAX_PERIODS = 200_000
_CENT = Decimal("0.01")


class ImbalancePrices(NamedTuple):
    """Per kWh: paid for taking more than the programme, and received for taking less.
    Either may be negative."""

    short: Series
    long: Series


class SettledPeriod(NamedTuple):
    """`imbalance_kwh` is metered less programmed, so positive when short. `cost` is unrounded, and
    negative when money is received."""

    start: datetime
    programme_kwh: Decimal
    metered_kwh: Decimal
    imbalance_kwh: Decimal
    price: Decimal
    cost: Decimal


@dataclass(frozen=True, slots=True)
class ImbalanceStatement:
    """`unsettled` has the start of each period that lacks a reading or its price."""

    periods: tuple[SettledPeriod, ...]
    unsettled: tuple[datetime, ...]

    def totals(self) -> dict[str, Decimal]:
        """Energy, and money by side and sign. Each sum of money is rounded once, to the cent, and
        `imbalance_cost` is what the four come to."""
        names = ("short_kwh", "long_kwh", "short_cost", "short_income", "long_cost", "long_income")
        sums = dict.fromkeys(names, Decimal(0))
        with localcontext(prec=60):
            for each in self.periods:
                side = "short" if each.imbalance_kwh > 0 else "long"
                sums[f"{side}_kwh"] += abs(each.imbalance_kwh)
                sums[f"{side}_{'cost' if each.cost > 0 else 'income'}"] += abs(each.cost)
            sums |= {name: to_cents(sums[name]) for name in names[2:]}
            paid = sums["short_cost"] + sums["long_cost"]
            return sums | {"imbalance_cost": paid - sums["short_income"] - sums["long_income"]}


def to_cents(amount: Decimal) -> Decimal:
    with localcontext(prec=60):
        return amount.quantize(_CENT, ROUND_HALF_UP) + 0


def settle_imbalance(
    programme_kw: Series,
    meter_kw: Series,
    prices: ImbalancePrices,
    period: timedelta = 15 * MINUTE,
) -> ImbalanceStatement:
    """For the periods that the programme covers; energy counts in whole Wh.

    Raises `InputError` if the meter is coarser than the period or the prices are finer, since
    either would net a shortage against a surplus.
    """
    span = programme_kw.grid
    grid = TimeGrid.covering(floor_time(span.start, period), span.end, period)
    if grid.count > MAX_PERIODS:
        raise InputError(f"at most {MAX_PERIODS:,} periods are settled at once; split the files")
    for what, step, fits in (
        ("meter has", meter_kw.grid.step, meter_kw.grid.step <= period),
        ("imbalance prices have", prices.short.grid.step, prices.short.grid.step >= period),
    ):
        if not fits:
            raise InputError(
                f"the {what} steps of {format_duration(step)} and the settlement period is "
                f"{format_duration(period)}; give a file that fits, or the market's --period"
            )
    rows = np.column_stack([each.on(grid) for each in (programme_kw, meter_kw, *prices)])
    if (np.abs(rows) > 1e10).any():
        raise InputError("a power or a price is above 10,000,000,000; check the files' units")
    periods, unsettled = [], []
    for row in np.flatnonzero(np.isfinite(rows[:, 0])).tolist():
        planned_kw, metered_kw, short, long = rows[row].tolist()
        price = short if metered_kw > planned_kw else long
        if not np.isfinite(metered_kw + price):
            unsettled.append(grid.time(row))
            continue
        planned, metered = (Decimal(f"{kw * grid.step_h:z.3f}") for kw in (planned_kw, metered_kw))
        exact, apart = Decimal(f"{price:z.8f}"), metered - planned
        periods.append(SettledPeriod(grid.time(row), planned, metered, apart, exact, apart * exact))
    return ImbalanceStatement(tuple(periods), tuple(unsettled))
