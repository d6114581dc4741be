"""The default method: three views of the site, blended by how each has done on its earlier days."""

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints
from flexadr.measurement.baselines.case import Case, Prediction
from flexadr.measurement.baselines.evidence import Evidence, Record, fading
from flexadr.measurement.baselines.method import Method
from flexadr.measurement.baselines.priors import PRIORS
from flexadr.measurement.baselines.process import predict
from flexadr.measurement.daytable import take

MIN_DAYS = 3
SHARPNESS = 8.0  # a view whose past error is 10 % larger gets about half the weight
HALF_LIFE_DAYS = 40
_EARLY_LEAD_H = 3
_MAX_SILENCE_DAYS = 7


def auto(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """Each clock hour is a problem of its own, so a wider span changes none of them."""
    record, hour = Record(case), case.table.per_hour
    cutoff = _after_last_reading(record)
    kw, spread_kw = np.full((2, len(rows), len(columns)), np.nan)
    used: list[int] = []
    shares, notes = [], _notes(record)
    for first in np.unique(columns // hour) * hour:
        in_event = first // hour in case.event // hour
        days = record.like_days(first)
        if in_event:
            _require_history(record, first)
        if in_event and not len(days):
            days = record.like_days(first, any_kind=True)
            kind = case.kind(first // case.table.per_day)
            notes.append(f"there are no earlier {kind}, so other days stand in for them")
        if not len(days):
            continue
        # An hour before the cut-off is still an estimate, not a copy of the meter.
        own_cutoff = cutoff if first + hour > cutoff else first - _EARLY_LEAD_H * hour
        seen = record.evidence(days, first, own_cutoff)
        targets, deviations = np.array(
            [predict(prior, seen) for prior in PRIORS.values()]
        ).swapaxes(0, 1)
        weights = blend_weights(targets - seen.target, seen)
        mean_kw = seen.usual_kw + seen.scale_kw * (weights * targets).sum(axis=0)
        mean_kw[~seen.knows.any(axis=1)] = np.nan

        _, asked, own = np.intersect1d(rows, seen.rows, return_indices=True)
        places = np.flatnonzero(columns // hour == first // hour)
        slots_kw = mean_kw[:, None] + seen.shape_kw[:, columns[places] - first]
        kw[np.ix_(asked, places)] = slots_kw[own]
        spread_kw[np.ix_(asked, places)] = seen.scale_kw * (weights * deviations).sum(0)[own, None]
        if in_event:
            used.extend(days + first // case.table.per_day)
            shares.append(weights[:, -1])
    blend = zip(PRIORS, np.mean(shares, axis=0), strict=True)
    notes.insert(0, "blend: " + ", ".join(f"{name} {share:.0%}" for name, share in blend))
    return Prediction(kw, np.unique(used), notes=tuple(dict.fromkeys(notes)), spread_kw=spread_kw)


def blend_weights(errors: Floats, seen: Evidence) -> Floats:
    """For each view (rows) and day (columns), its weight by its errors on the days known then."""
    losses = np.abs(errors) @ (seen.knows * fading(len(seen.rows), HALF_LIFE_DAYS)).T
    weights = np.exp(-SHARPNESS * losses / (losses.mean(axis=0) + 3))
    return np.asarray(weights / weights.sum(axis=0))


def _after_last_reading(record: Record) -> int:
    """The cut-off, moved back over any gap before it, so that the back-test is no better off."""
    case = record.case
    columns = np.arange(case.cutoff - _MAX_SILENCE_DAYS * case.table.per_day, case.cutoff)
    read = columns[np.isfinite(take(record.load_kw, np.array([case.row]), columns)[0])]
    return int(read[-1] + 1 if len(read) else columns[0])


def _require_history(record: Record, first: int) -> None:
    count = len(record.like_days(first, any_kind=True))
    if count < MIN_DAYS:
        raise InputError(
            f"a baseline needs {MIN_DAYS} earlier days with load in the event's hours and without "
            f"an event or a holiday, and there are {count}; supply a longer history "
            "(five weeks or more is best)"
        )


def _notes(record: Record) -> list[str]:
    case, notes = record.case, []
    today_c = take(record.outdoor_c, np.array([case.row]), case.event)
    if np.isfinite(case.table.outdoor_c).any() and np.isnan(today_c).any():
        notes.append("the event's outdoor temperature is missing or filled in, and is not used")
    if record.wild_readings:
        notes.append(f"left out as meter faults: {record.wild_readings} wild readings")
    return notes
