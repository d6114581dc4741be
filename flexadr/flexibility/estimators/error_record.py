"""A site's own record of error, and the discount on its offers that follows from it.

What the site could deliver is taken to be the estimate times a ratio with a logistic
distribution. A miss shows that ratio; a promise kept shows only that it was at least so much. The
discount is a low quantile of what the record makes probable, so it is cautious while the record is
short, tightens at once after a miss, and eases as large promises are kept.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction, FlexibilityMap, Offers
from flexadr.core.timegrid import Floats
from flexadr.flexibility.estimators.holds import hold_steps, in_column, per, priced_column
from flexadr.flexibility.thermal.model import check_version

VERSION = 1
MAX_DELIVERIES = 200
MAX_BASELINE_ERRORS = 672  # a week of quarter hours
_ENOUGH = 0.9  # of an offer, to count as delivered
_MISS_RATE = 0.025  # half of what is allowed, so that a run of bad luck stays within it
_KEPT = 0.97
_LEAST_SHARE = 0.2  # so that there is still something to be tried on
_LEAST_BASELINE_ERRORS = 24
_HALF_LIFE = 60  # deliveries
_OTHER_DIRECTION = 0.3
_FLUKE = 0.01  # of activations fail whatever their size
_CENTRES = np.linspace(0.2, 1.4, 49)[:, None]
_SPREADS = np.geomspace(0.015, 0.4, 14)

Delivery = tuple[Direction, float, bool]  # the ratio, and whether it is only a lower bound


@dataclass(frozen=True, slots=True)
class ErrorRecord:
    """Immutable and of bounded size: each `with_` method returns a new record."""

    deliveries: tuple[Delivery, ...] = ()
    baseline_errors_kw: tuple[float, ...] = ()

    def with_delivery(
        self, direction: Direction, estimated_kw: float, promised_kw: float, delivered_kw: float
    ) -> "ErrorRecord":
        """After an activation. Powers are means over it, positive in its direction.

        `estimated_kw` is the map's entry before any discount. An activation with nothing
        estimated or promised, or with no known delivery (NaN), teaches nothing.
        """
        known = math.isfinite(estimated_kw + promised_kw + delivered_kw)
        if not (known and estimated_kw > 0 and promised_kw > 0):
            return self
        kept = delivered_kw >= _KEPT * promised_kw
        ratio = min(max(min(delivered_kw, promised_kw) / estimated_kw, 0.0), 1.5)
        deliveries = (*self.deliveries, (direction, round(float(ratio), 2), bool(kept)))
        return replace(self, deliveries=deliveries[-MAX_DELIVERIES:])

    def with_baseline(self, forecast_kw: float, measured_kw: float) -> "ErrorRecord":
        """For each period of the map that passed without an activation, in order."""
        if not math.isfinite(error_kw := float(measured_kw - forecast_kw)):
            return self
        errors_kw = (*self.baseline_errors_kw, round(error_kw, 4))
        return replace(self, baseline_errors_kw=errors_kw[-MAX_BASELINE_ERRORS:])

    def share(self, direction: Direction) -> float:
        """The share of an estimate that may be offered, before the baseline's error."""
        return min(1.0, _safe_ratio(self.deliveries, direction) / _ENOUGH)

    def discount(
        self, estimate: FlexibilityMap, *, at_meter: bool = True, share: float | None = None
    ) -> FlexibilityMap:
        """The map to offer. With `at_meter` it also leaves room to make up for the baseline's
        error, as a promise judged at the meter must; a plain change of power need not. A `share`
        is offered whatever the record says."""

        def offers(direction: Direction) -> Offers:
            raw = estimate.offers(direction)
            model_kw = raw.power_kw * max(0.0, 1 - _safe_ratio(self.deliveries, direction))
            margins_kw = [self._margin_kw(direction, steps) for steps in hold_steps(estimate.grid)]
            # The two errors are independent, so their worst cases seldom meet.
            safe_kw = raw.power_kw - np.hypot(model_kw, np.array(margins_kw) * at_meter)
            power_kw = np.clip(safe_kw / _ENOUGH, 0, raw.power_kw)
            power_kw = power_kw if share is None else share * raw.power_kw
            longer_kw = np.fmax.accumulate(power_kw[:, ::-1], axis=1)[:, ::-1]
            power_kw = np.minimum(longer_kw, raw.power_kw)
            column = priced_column(raw.power_kw)
            taken = per(in_column(power_kw, column), in_column(raw.power_kw, column))
            return replace(raw, power_kw=power_kw, rebound_kwh=raw.rebound_kwh * taken)

        return FlexibilityMap(estimate.grid, estimate.baseline_kw, *map(offers, Direction))

    def _margin_kw(self, direction: Direction, steps: int) -> float:
        """The baseline's error against the direction, over a hold, that is seldom passed."""
        if len(self.baseline_errors_kw) < max(_LEAST_BASELINE_ERRORS, steps):
            return 0.0
        means_kw = np.convolve(self.baseline_errors_kw, np.full(steps, 1 / steps), "valid")
        return max(0.0, float(np.quantile(-direction.sign * means_kw, 1 - _MISS_RATE)))

    def to_record(self) -> dict[str, object]:
        """A versioned record that JSON can hold."""
        return {
            "version": VERSION,
            "deliveries": [[way.value, ratio, kept] for way, ratio, kept in self.deliveries],
            "baseline_errors_kw": list(self.baseline_errors_kw),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "ErrorRecord":
        """Reads `to_record`; raises `InputError` for a newer or damaged one."""
        check_version(record, VERSION, "record of error")
        try:
            deliveries = tuple(
                (Direction(way), float(ratio), bool(kept))
                for way, ratio, kept in record["deliveries"][-MAX_DELIVERIES:]
            )
            errors_kw = tuple(map(float, record["baseline_errors_kw"][-MAX_BASELINE_ERRORS:]))
            np.asarray_chkfinite([*errors_kw, *(each[1] for each in deliveries)])
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the record of error is damaged: {error}") from None
        return cls(deliveries, errors_kw)


@lru_cache(maxsize=256)
def _safe_ratio(deliveries: tuple[Delivery, ...], direction: Direction) -> float:
    """The ratio of the possible to the estimate that is missed at `_MISS_RATE`."""
    belief = -2.5 * np.log1p(((_CENTRES - 1.0) / 0.12) ** 2) - np.log(_SPREADS / 0.048) ** 2 / 0.8
    for age, (way, ratio, kept) in enumerate(reversed(deliveries)):
        weight = 0.5 ** (age / _HALF_LIFE) * (1.0 if way is direction else _OTHER_DIRECTION)
        belief = belief + weight * _log_likelihood(ratio, kept)
    weights = np.exp(belief - belief.max())
    ratios = np.linspace(_LEAST_SHARE * _ENOUGH, 1.0, 42)
    missed = 1 - (_above(ratios[:, None, None]) * weights).sum(axis=(1, 2)) / weights.sum()
    return float(np.interp(_MISS_RATE, missed, ratios))


@lru_cache(maxsize=256)
def _log_likelihood(ratio: float, kept: bool) -> Floats:
    above = _above(ratio)
    likelihood: Floats = above if kept else above * (1 - above) / _SPREADS
    return np.asarray(np.log(likelihood + _FLUKE))


def _above(ratio: float | Floats) -> Floats:
    """For each centre and spread, the chance that at least `ratio` is possible."""
    chance: Floats = 1 / (1 + np.exp(np.clip((ratio - _CENTRES) / _SPREADS, -200, 200)))
    return chance
