"""The inverse use of the flexibility function: prices that bring about a wanted load."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict
from flexadr.flexibility.response.record import STATEMENTS

USUAL_WEIGHT, USUAL_CAUTION = 0.002, 3.0
PRICE_DECIMALS = 4
_NEW_PEAK_WEIGHT, _FEARED_WEIGHT = 20.0, 1.0
_ROUNDING = 0.01  # of the corner of |x|, for the solver's sake
# A price that would gain next to nothing stays as it is. Planners flock to the cheapest step,
# however slight the difference.
_STICKINESS = 0.1


@dataclass(frozen=True, slots=True, eq=False)
class Aim:
    """Arrays over the event and the time around it that its prices can affect.

    `baseline_kw` is the load at the `nominal` price. Prices may change only in `event`. There, the
    load should follow `target_kw`; everywhere, it should stay under `limit_kw`. Either is NaN
    where it does not apply, and then the load should not pass the highest of baseline and target.
    """

    baseline_kw: Floats
    nominal: Floats
    event: slice
    target_kw: Floats
    limit_kw: Floats

    @property
    def ceiling_kw(self) -> Floats:
        peak_kw = np.nanmax(np.concatenate((self.baseline_kw, self.target_kw)))
        return np.where(np.isfinite(self.limit_kw), self.limit_kw, peak_kw)


@dataclass(frozen=True, slots=True, eq=False)
class Design:
    """Over the aim's steps. `miss_kw` is how far the load is off target or over a limit."""

    price: Floats
    expected_kw: Floats
    miss_kw: Floats


def design_prices(
    function: FlexibilityFunction,
    aim: Aim,
    bounds: tuple[float, float],
    weight: float = USUAL_WEIGHT,
    caution: float = USUAL_CAUTION,
) -> Design:
    """The least squared miss, plus `weight` times the prices' distance from nominal.

    Both are in kW, the distance by way of the function's largest change. The price is within
    `bounds` throughout the event. Raises `InputError` for a function that shows no response.

    Planners are not linear: a small step in price can set off all their pre-heating at once. So
    the design also avoids a new peak if the load that each step adds is `caution` times as large.
    """
    from scipy.optimize import minimize

    if function.verdict is not Verdict.RESPONDS:
        raise InputError(STATEMENTS[function.verdict])
    lowest, highest = bounds
    if not lowest < highest:
        raise InputError("the lowest price must be below the highest")
    cost = _Cost(function, aim, highest - lowest, weight, caution)
    low, high = ((edge - aim.nominal[aim.event]) / cost.price_unit for edge in bounds)
    least, most = (np.maximum(np.concatenate(each), 0) for each in ((low, -high), (high, -low)))
    limits = list(zip(least, most, strict=True))
    moves = minimize(cost, least, jac=True, method="L-BFGS-B", bounds=limits, tol=1e-10).x
    up, down = np.split(moves * cost.price_unit, 2)
    price = aim.nominal.copy()
    moved = price[aim.event] + (up - down).round(PRICE_DECIMALS)
    price[aim.event] = np.clip(moved.round(9), lowest, highest)
    expected_kw = aim.baseline_kw + function.answer_kw(price - aim.nominal)
    off_kw = np.nan_to_num(np.abs(expected_kw - aim.target_kw))
    return Design(price, expected_kw, np.maximum(off_kw, expected_kw - aim.ceiling_kw))


class _Cost:
    """The objective and its slope, of each step's move up and then each step's move down.

    Power is in units of the largest change that is asked for, and price in what would bring it.
    """

    def __init__(
        self, function: FlexibilityFunction, aim: Aim, span: float, weight: float, caution: float
    ) -> None:
        self._weight, self._overreaction = weight, caution - 1
        gain_kw, count = float(np.abs(function.change_kw).max()), len(aim.baseline_kw)
        room_kw, wanted_kw = aim.ceiling_kw - aim.baseline_kw, aim.target_kw - aim.baseline_kw
        asked_kw = max(float(np.abs(np.nan_to_num(wanted_kw)).max()), float(-room_kw.min()))
        self.price_unit = float(np.clip(asked_kw / gain_kw, 1e-6 * span, span))
        unit_kw = self.price_unit * gain_kw
        self._room, self._wanted = room_kw / unit_kw, np.nan_to_num(wanted_kw) / unit_kw
        self._has_target = np.isfinite(wanted_kw)
        self._firmness = np.where(
            np.isfinite(aim.limit_kw) & (room_kw >= 0), _NEW_PEAK_WEIGHT, 1.0 - self._has_target
        )
        # Each column is the answer to a lasting rise at one of the event's edges.
        since = np.arange(count)[:, None] - np.arange(aim.event.start, aim.event.stop + 1)
        curve = np.concatenate(([0.0], function.change_kw)) / gain_kw
        self._effect = curve.take(since + function.lead + 1, mode="clip")
        passing = self._effect - curve[-1] * (since >= 0)
        self._added = np.maximum(passing, 0), np.maximum(-passing, 0)

    def __call__(self, moves: Floats) -> tuple[float, Floats]:
        up, down = np.split(moves, 2)
        change = up - down
        rise = np.diff(change, prepend=0.0, append=0.0)
        answer = self._effect @ rise
        off, over = (answer - self._wanted) * self._has_target, np.maximum(answer - self._room, 0)
        size = np.hypot(rise, _ROUNDING)
        by_rise, by_fall = self._added
        added = (by_rise @ (size + rise - _ROUNDING) + by_fall @ (size - rise - _ROUNDING)) / 2
        feared = np.maximum(answer + self._overreaction * added - np.maximum(self._room, 0), 0)
        value = off @ off + self._firmness @ over**2 + _FEARED_WEIGHT * (feared @ feared)
        value += self._weight * (change @ change + 2 * _STICKINESS * moves.sum())
        pull = _FEARED_WEIGHT * feared
        of_added = (pull @ by_rise) * (rise / size + 1) + (pull @ by_fall) * (rise / size - 1)
        of_rise = (off + self._firmness * over + pull) @ self._effect
        slope = self._weight * change - np.diff(of_rise + self._overreaction * of_added / 2)
        return float(value), 2 * (np.concatenate((slope, -slope)) + self._weight * _STICKINESS)
