"""The flexibility function from measured price and load."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, tzinfo
from statistics import NormalDist

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, format_duration
from flexadr.flexibility.response.background import background, smoothed
from flexadr.flexibility.response.function import CONFIDENCE, FlexibilityFunction, Verdict
from flexadr.flexibility.response.lags import Knots
from flexadr.flexibility.response.regression import Regression
from flexadr.measurement.calendar import Calendar

MAX_STEPS = 110_000
LEAST_HISTORY, LEAST_STEPS = 6 * DAY, 100
MAX_LENGTH, MAX_NOTICE = 14 * DAY, 2 * DAY
_MAX_MAGNITUDE = 1e12
# A tenth wider, since the prior and the model of the noise come from the same data.
_ERRORS_IN_BAND = 1.1 * NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
_CONVINCING = 7.0  # the log of a likelihood ratio that chance seldom reaches
_CONTRARY_SHARE = 0.25
_LEAST_OUTDOOR_SHARE, _LEAST_OUTDOOR_RANGE_K = 0.5, 3.0


@dataclass(frozen=True, slots=True, eq=False)
class PriceHistory:
    """NaN where unknown. `zone` and `calendar` are those of the load's habits."""

    grid: TimeGrid
    load_kw: Floats
    price: Floats
    outdoor_c: Floats | None = None
    zone: tzinfo = UTC
    calendar: Calendar = Calendar()  # noqa: RUF009 (it is frozen)

    @property
    def known(self) -> Floats:
        return (np.isfinite(self.load_kw) & np.isfinite(self.price)).astype(np.float64)

    @property
    def has_weather(self) -> bool:
        """Whether enough steps have a temperature for the rest to be interpolated."""
        if self.outdoor_c is None:
            return False
        told = np.isfinite(self.outdoor_c) * self.known
        hours = np.arange(self.grid.count) * self.grid.step_h // 6
        covered, needed = (len(np.unique(hours[each > 0])) for each in (told, self.known))
        return covered > _LEAST_OUTDOOR_SHARE * needed


@dataclass(frozen=True, slots=True)
class FitOptions:
    """`length` is how long a response may last, and `notice` how early sites may know a price.

    With a `half_life`, a step that much older counts half. `by_temperature` adds functions for
    cold, middling and warm weather.
    """

    length: timedelta = 2 * DAY
    notice: timedelta = DAY
    half_life: timedelta | None = None
    by_temperature: bool = False

    def __post_init__(self) -> None:
        if not HOUR <= self.length <= MAX_LENGTH:
            raise InputError(f"--length must be from 1h to {format_duration(MAX_LENGTH)}")
        if not timedelta(0) <= self.notice <= MAX_NOTICE:
            raise InputError(f"--notice must be from 0 to {format_duration(MAX_NOTICE)}")
        if self.half_life is not None and self.half_life < 3 * DAY:
            raise InputError("--half-life must be 3d or more")


_DEFAULTS = FitOptions()


def fit_function(
    history: PriceHistory,
    options: FitOptions = _DEFAULTS,
    progress: Callable[[float], None] = lambda share: None,
) -> FlexibilityFunction:
    """Raises `InputError` for a history that is too short, too long or too fine."""
    _check(history, options)
    grid, outdoor_c = history.grid, _outdoor_c(history)
    around = background(
        grid, history.load_kw, history.price, outdoor_c, history.zone, history.calendar
    )
    lead, length = (-(-span // grid.step) for span in (options.notice, options.length))
    knots = Knots.spanning(lead, length)
    regression = Regression(grid, history.load_kw, history.price, around, knots)
    known, hour = history.known, around.minute // 60
    recency = np.ones(grid.count)
    if options.half_life:
        age = np.maximum(np.flatnonzero(known)[-1] - np.arange(grid.count), 0)
        recency = np.maximum(0.5 ** (age * (grid.step / options.half_life)), 1e-12)

    def fitted(weights: Floats) -> FlexibilityFunction:
        change_kw, margin_kw = np.zeros(lead + length), np.full(lead + length, np.nan)
        verdict = Verdict.UNIDENTIFIED
        if regression.is_identified(weights):
            found = regression.solve(weights)
            change_kw, margin_kw = found.change_kw, _ERRORS_IN_BAND * found.error_kw
            verdict = _verdict(change_kw[lead:], margin_kw[lead:], found.evidence)
        edges_kw = (change_kw - margin_kw, change_kw + margin_kw)
        usual_kw = _usual_kw(np.nan_to_num(history.load_kw), hour, weights * known)
        swing = _swing(history.price)
        return FlexibilityFunction(grid.step, lead, change_kw, *edges_kw, verdict, usual_kw, swing)

    whole = fitted(recency)
    if not options.by_temperature or outdoor_c is None:
        return whole
    by_outdoor_c = []
    for number, (at_c, nearness) in enumerate(_kernels(grid, outdoor_c, recency * known), 1):
        progress(number / 4)
        by_outdoor_c.append((at_c, fitted(recency * nearness)))
    return replace(whole, by_outdoor_c=tuple(by_outdoor_c))


def _check(history: PriceHistory, options: FitOptions) -> None:
    grid, count = history.grid, int(history.known.sum())
    if not MINUTE <= grid.step <= DAY or grid.step % MINUTE:
        raise InputError("its step must be whole minutes, up to a day; try --step 15m")
    if grid.count > MAX_STEPS:
        raise InputError(
            f"it spans {grid.count:,} steps, and a fit takes {MAX_STEPS:,} at most; "
            "give a shorter span, or a longer --step"
        )
    least = max(LEAST_HISTORY, LEAST_STEPS * grid.step, 2 * (options.length + options.notice))
    if count * grid.step < least:
        raise InputError(
            f"it has both load and price for {format_duration(count * grid.step)}, and this fit "
            f"needs {format_duration(least)}; give a longer history"
        )
    for name in ("load_kw", "price", "outdoor_c"):
        if (values := getattr(history, name)) is not None and (abs(values) > _MAX_MAGNITUDE).any():
            raise InputError(f"{name} goes beyond {_MAX_MAGNITUDE:g}; check its unit")
    if options.by_temperature and not history.has_weather:
        raise InputError("--by-temperature needs outdoor_c for most of the time; add that column")


def _outdoor_c(history: PriceHistory) -> Floats | None:
    if history.outdoor_c is None or not history.has_weather:
        return None
    told = np.flatnonzero(np.isfinite(history.outdoor_c))
    return np.interp(np.arange(history.grid.count), told, history.outdoor_c[told])


def _verdict(change_kw: Floats, margin_kw: Floats, evidence: float) -> Verdict:
    if evidence < _CONVINCING:
        return Verdict.NO_RESPONSE
    sure_fall_kw, sure_rise_kw = ((side * change_kw - margin_kw).max() for side in (-1, 1))
    is_contrary = sure_rise_kw > 0 and sure_fall_kw < _CONTRARY_SHARE * sure_rise_kw
    falls_first = sure_fall_kw > 0 and change_kw.argmin() < change_kw.argmax()
    return Verdict.CONTRARY if is_contrary and not falls_first else Verdict.RESPONDS


def _usual_kw(load_kw: Floats, hour: np.ndarray, weights: Floats) -> Floats:
    totals = np.bincount(hour, weights, 24)
    seen = np.flatnonzero(totals)
    means_kw = np.bincount(hour, weights * load_kw, 24)[seen] / totals[seen]
    return np.interp(np.arange(24), seen, means_kw, period=24)


def _swing(price: Floats) -> float:
    low, high = np.nanquantile(price, (0.02, 0.98))
    return float(high - low) or float(np.nanmax(price) - np.nanmin(price))


def _kernels(grid: TimeGrid, outdoor_c: Floats, weights: Floats) -> list[tuple[float, Floats]]:
    """Gaussian weights on the last day's temperature, each with the mean that it stands for."""
    daily_c = smoothed(outdoor_c, 12 * HOUR / grid.step)
    centres_c = np.quantile(daily_c[weights > 0.01], (0.1, 0.5, 0.9))
    if (range_k := centres_c[-1] - centres_c[0]) < _LEAST_OUTDOOR_RANGE_K:
        raise InputError(
            f"daily temperatures vary by only {range_k:.1f} K; leave out --by-temperature"
        )
    found = {}
    for centre_c in centres_c:
        nearness = np.exp(-0.5 * ((daily_c - centre_c) / (range_k / 6)) ** 2) + 1e-9
        found[round(float(np.average(daily_c, weights=weights * nearness)), 1)] = nearness
    return sorted(found.items(), key=lambda each: each[0])
