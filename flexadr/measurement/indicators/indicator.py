"""One figure with its data coverage, and how figures add up over events and sites."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer

from flexadr.core.timegrid import Bools, Floats
from flexadr.measurement.indicators.stored import DECIMALS, Stored


class Indicator(Stored):
    """`value` is None where nothing is known. `coverage` is the share of `hours` that had data.

    A ratio keeps its numerator and denominator as `parts`. Summed figures that cannot be added
    give their mean as `value`, beside the `maximum` and the standard deviation, `spread`.
    """

    value: float | None
    coverage: float
    hours: float
    parts: tuple[float, float] | None = None
    maximum: float | None = None
    spread: float | None = None

    # A return type would replace the fields in the API's schema.
    @model_serializer(mode="wrap")
    def _without_unused(self, serialise: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        fields = serialise(self).items()
        return {key: each for key, each in fields if each is not None or key == "value"}


Indicators = dict[str, Indicator]


class Summing(Enum):
    ADD = auto()
    RATIO = auto()
    MEAN = auto()


@dataclass(frozen=True, slots=True)
class Definition:
    label: str
    unit: str
    summing: Summing = Summing.ADD


MONEY = "money"  # stands for the currency
_RATIO, _MEAN = Summing.RATIO, Summing.MEAN

DEFINITIONS = {
    "avoided_kwh": Definition("Energy avoided in the event", "kWh"),
    "avoided_percent": Definition("Avoided, of the event's baseline", "%", _RATIO),
    "pre_shift_kwh": Definition("Energy shifted to just before", "kWh"),
    "rebound_kwh": Definition("Rebound just after", "kWh"),
    "detached_shift_kwh": Definition("Energy shifted elsewhere in the day", "kWh"),
    "saved_kwh": Definition("Energy saved, net of shifts", "kWh"),
    "saved_percent": Definition("Saved, of the baseline in event and shifts", "%", _RATIO),
    "fuel_saved_kwh": Definition("Fuel and heat saved", "kWh"),
    "primary_saved_kwh": Definition("Primary energy saved", "kWh"),
    "event_peak_reduction_kw": Definition("Peak reduction in the event", "kW", _MEAN),
    "event_peak_reduction_percent": Definition("Peak reduction in the event", "%", _RATIO),
    "peak_reduction_kw": Definition("Peak reduction, shifts included", "kW", _MEAN),
    "peak_reduction_percent": Definition("Peak reduction, shifts included", "%", _RATIO),
    "peak_gap_reduction_kw": Definition("Reduction of the day's peak gap", "kW", _MEAN),
    "peak_gap_reduction_percent": Definition("Reduction of the day's peak gap", "%", _RATIO),
    "co2_saved_kg": Definition("CO2 saved", "kg"),
    "expenses_saved": Definition("Energy expenses saved", MONEY),
    "feed_in_gain": Definition("Added income from export", MONEY),
    "gain": Definition("Gain: expenses, export and payments", MONEY),
    "import_kwh": Definition("Energy taken from the grid", "kWh"),
    "export_kwh": Definition("Energy fed into the grid", "kWh"),
    "peak_kw": Definition("Peak power", "kW", _MEAN),
    "peak_gap_kw": Definition("Mean daily gap between peak and minimum", "kW", _MEAN),
    "co2_kg": Definition("CO2", "kg"),
    "primary_kwh": Definition("Primary energy", "kWh"),
    "cost": Definition("Energy cost, less income from export", MONEY),
    "shift_factor": Definition("Shift factor (1: all by day, -1: all by night)", "", _RATIO),
    "baseline_shift_factor": Definition("Shift factor of the baseline", "", _RATIO),
    "self_consumption_percent": Definition("Own generation used on site", "%", _RATIO),
    "self_sufficiency_percent": Definition("Demand met by own generation", "%", _RATIO),
    "discomfort_h": Definition("Time outside the comfort band", "h"),
    "discomfort_depth_k": Definition("Furthest outside the comfort band", "K", _MEAN),
    "discomfort_kh": Definition("Degree-hours outside the comfort band", "Kh"),
    "added_discomfort_h": Definition("Added time outside the band", "h"),
    "added_discomfort_depth_k": Definition("Added depth outside the band", "K", _MEAN),
    "pmv": Definition("Mean predicted mean vote (PMV)", "", _RATIO),
    "ppd_percent": Definition("Mean predicted dissatisfied (PPD)", "%", _RATIO),
    "comfort_i_percent": Definition("Time in comfort category I", "%", _RATIO),
    "comfort_ii_percent": Definition("Time in comfort category II", "%", _RATIO),
    "comfort_iii_percent": Definition("Time in comfort category III", "%", _RATIO),
    "comfort_iv_percent": Definition("Time in comfort category IV", "%", _RATIO),
    "participation_percent": Definition("Participation", "%", _RATIO),
    "year_saved_kwh": Definition("Saved against the year before", "kWh"),
    "year_saved_percent": Definition("Saved against the year before", "%", _RATIO),
    "year_uncorrected_percent": Definition("The same, not corrected for weather", "%", _RATIO),
    "year_peak_gap_reduction_percent": Definition(
        "Daily peak gap reduced against the year before", "%", _RATIO
    ),
}


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """The steps that a figure is taken over.

    Coverage is judged over `searched` where that is given: a shift could hide in a gap there.
    """

    steps: Bools
    step_h: float
    searched: Bools | None = None

    def figure(self, value: float, source: Floats) -> Indicator:
        """`value`, with the coverage of the `source` that it was computed from."""
        judged = self.steps if self.searched is None else self.searched
        known = np.isfinite(source)
        coverage = float(known[judged].mean()) if judged.any() else 0.0
        blind = coverage == 0 or (self.steps.any() and not known[self.steps].any())
        return Indicator(
            value=None if blind or not math.isfinite(value) else _tidy(value),
            coverage=_tidy(coverage),
            hours=_tidy(judged.sum() * self.step_h),
        )

    def known(self, source: Floats) -> Floats:
        return source[self.steps & np.isfinite(source)]

    def total(self, per_hour: Floats) -> Indicator:
        """The sum over the known steps. Nothing is estimated for the others."""
        return self.figure(self.known(per_hour).sum() * self.step_h, per_hour)

    def ratio(self, numerator: Floats, denominator: Floats) -> Indicator:
        """The ratio of two sums over the steps where both are known."""
        both = numerator + denominator
        steps = self.steps & np.isfinite(both)
        above, below = (each[steps].sum() * self.step_h for each in (numerator, denominator))
        return as_ratio(self.figure(0.0, both), above, below)


def as_ratio(like: Indicator, numerator: float, denominator: float) -> Indicator:
    """A ratio with the coverage of `like`. It has no value unless the denominator is positive."""
    if like.value is None:
        return like
    return Indicator(
        value=_tidy(numerator / denominator) if denominator > 1e-9 else None,
        coverage=like.coverage,
        hours=like.hours,
        parts=(_tidy(numerator), _tidy(denominator)),
    )


def participation(taking_part: int, asked: int, answered: int | None = None) -> Indicator:
    """The share of those asked who took part. Its coverage is the share who answered at all."""
    coverage = 1.0 if answered is None else answered / max(asked, 1)
    return as_ratio(Indicator(value=0, coverage=coverage, hours=0), 100 * taking_part, asked)


def sum_indicators(members: Iterable[Mapping[str, Indicator]]) -> Indicators:
    """Over events, sites or both; each figure over the members that have it.

    Energy, mass, money and hours are added. Ratios are computed again from their summed parts.
    Powers and temperatures give their mean, maximum and spread.
    """
    by_name: dict[str, list[Indicator]] = {name: [] for name in DEFINITIONS}
    for member in members:
        for name, indicator in member.items():
            by_name[name].append(indicator)
    return {
        name: _sum(found, DEFINITIONS[name].summing) for name, found in by_name.items() if found
    }


def _sum(found: Sequence[Indicator], summing: Summing) -> Indicator:
    hours = math.fsum(each.hours for each in found)
    weights = [each.hours for each in found] if hours else None
    coverage = _tidy(statistics.fmean([each.coverage for each in found], weights))
    blank = Indicator(value=None, coverage=coverage, hours=_tidy(hours))
    values = [each.value for each in found if each.value is not None]
    parts = [each.parts for each in found if each.parts]
    if summing is Summing.RATIO and parts:
        numerator, denominator = map(math.fsum, zip(*parts, strict=True))
        return as_ratio(blank.model_copy(update={"value": 0.0}), numerator, denominator)
    if not values:
        return blank
    if summing is Summing.ADD:
        return blank.model_copy(update={"value": _tidy(math.fsum(values))})
    figures = {"value": statistics.fmean(values), "maximum": max(values)}
    figures["spread"] = float(np.std(values))
    return blank.model_copy(update={key: _tidy(each) for key, each in figures.items()})


def in_order(indicators: Mapping[str, Indicator]) -> Indicators:
    return {name: indicators[name] for name in DEFINITIONS if name in indicators}


def _tidy(value: float | np.floating) -> float:
    return round(float(value), DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
