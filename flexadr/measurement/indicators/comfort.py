"""Thermal comfort in occupied time: against a band, and by Fanger's model."""

import numpy as np

from flexadr.core.timegrid import Bools, Floats
from flexadr.measurement.indicators import fanger
from flexadr.measurement.indicators.indicator import Indicator, Indicators, Window, sum_indicators
from flexadr.measurement.indicators.observed import Comfort, Observed

_ASLEEP_CLO, _ASLEEP_MET = 2.5, 0.8
_CATEGORIES = ("i", "ii", "iii", "iv")
_PLAUSIBLE_C = (-60.0, 80.0)  # beyond it a sensor is sending an error code


def comfort_indicators(observed: Observed, steps: Bools) -> Indicators:
    """Band figures are those of the worst room; PMV figures are over all rooms alike."""
    occupied = steps & observed.local.within(observed.comfort.occupied)
    if not observed.rooms or not occupied.any():
        return {}
    window = Window(occupied, observed.grid.step_h)
    by_room, votes = [], []
    for room in observed.rooms:
        air_c = _plausible(room.actual_c)
        outside_k = _outside_k(air_c, observed.comfort)
        found = _against_band(window, outside_k)
        if room.baseline_c is not None:
            usual_k = _outside_k(_plausible(room.baseline_c), observed.comfort)
            found |= _added(window, outside_k, usual_k)
        by_room.append(found)
        votes.append(_votes(observed, window, air_c))
    names = {name for found in by_room for name in found}
    worst = {name: _worst([found[name] for found in by_room if name in found]) for name in names}
    return worst | sum_indicators(votes)


def _plausible(air_c: Floats) -> Floats:
    return np.where((air_c > _PLAUSIBLE_C[0]) & (air_c < _PLAUSIBLE_C[1]), air_c, np.nan)


def _outside_k(air_c: Floats, comfort: Comfort) -> Floats:
    return np.maximum(np.maximum(air_c - comfort.high_c, comfort.low_c - air_c), 0)


def _against_band(window: Window, outside_k: Floats) -> Indicators:
    return {
        "discomfort_h": window.total(np.sign(outside_k)),
        "discomfort_depth_k": window.figure(window.known(outside_k).max(initial=0), outside_k),
        "discomfort_kh": window.total(outside_k),
    }


def _added(window: Window, outside_k: Floats, usual_k: Floats) -> Indicators:
    both = outside_k + usual_k
    steps = window.steps & np.isfinite(both)
    deeper_k = outside_k[steps].max(initial=0) - usual_k[steps].max(initial=0)
    return {
        "added_discomfort_h": window.total(np.sign(outside_k) - np.sign(usual_k)),
        "added_discomfort_depth_k": window.figure(deeper_k, both),
    }


def _worst(rooms: list[Indicator]) -> Indicator:
    """A room without readings could be the worst, so all rooms make up the coverage."""
    value = max((room.value for room in rooms if room.value is not None), default=None)
    coverage = round(sum(room.coverage for room in rooms) / len(rooms), 6)
    return Indicator(value=value, coverage=coverage, hours=rooms[0].hours)


def _votes(observed: Observed, window: Window, air_c: Floats) -> Indicators:
    comfort = observed.comfort
    asleep = np.zeros(len(air_c), dtype=np.bool_)
    if comfort.asleep:
        asleep = observed.local.within(comfort.asleep)
    vote = fanger.predicted_mean_vote(
        air_c,
        air_c,
        comfort.air_speed_m_s,
        comfort.humidity_percent,
        np.where(asleep, _ASLEEP_MET, comfort.activity_met),
        np.where(asleep, _ASLEEP_CLO, comfort.clothing_clo),
    )
    hours = np.where(np.isnan(vote), np.nan, 1.0)
    category = fanger.comfort_category(vote)
    shares = {
        f"comfort_{name}_percent": window.ratio(100.0 * (category == number), hours)
        for number, name in enumerate(_CATEGORIES, start=1)
    }
    dissatisfied = fanger.predicted_dissatisfied_percent(vote)
    return shares | {
        "pmv": window.ratio(vote, hours),
        "ppd_percent": window.ratio(dissatisfied, hours),
    }
