"""Baselines read off a meter or a schedule: meter-before, control group and nomination."""

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints
from flexadr.core.times import format_duration
from flexadr.measurement.baselines.case import Case, Prediction
from flexadr.measurement.baselines.method import Method
from flexadr.measurement.daytable import known_mean, ratio, take

CONTROL_DAYS = 10


def meter_before(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """The mean load in the window that ends at the cut-off, held flat."""
    level_kw = _level(case, method, rows, case.reference(method.reference_window), "before")
    return Prediction(np.repeat(level_kw[:, None], len(columns), axis=1), rows[-1:])


def after_columns(case: Case, method: Method) -> Ints:
    """The window that lies as far after the event as the reference window lies before it."""
    return np.asarray(
        (case.event[0] + case.event[-1] - case.reference(method.reference_window))[::-1]
    )


def meter_before_after(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """A straight line from the middle of the window before to the middle of the window after."""
    before, after = case.reference(method.reference_window), after_columns(case, method)
    first_kw = _level(case, method, rows, before, "before")[:, None]
    last_kw = _level(case, method, rows, after, "after")[:, None]
    share = np.clip((columns - before.mean()) / (after.mean() - before.mean()), 0, 1)
    note = "this method reads the load after the event, so a rebound lifts the baseline"
    return Prediction(first_kw + share * (last_kw - first_kw), rows[-1:], notes=(note,))


def _level(case: Case, method: Method, rows: Ints, columns: Ints, side: str) -> Floats:
    level_kw = known_mean(case.load_kw(rows, columns))
    if np.isnan(level_kw[-1]):
        raise InputError(
            f"{method.name} needs readings in the {format_duration(method.reference_window)} "
            f"{side} the event, beyond the cut-off and clear of other events, and there are none"
        )
    return level_kw


def control_group(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """The group's load, times the site's share of it in the event's hours on ten like days."""
    group_kw = take(case.companion_kw, rows, columns)
    _require_event(case, "the control group's load")
    slots = np.unique(case.event % case.table.per_day)
    whole = np.asarray(np.isfinite(case.companion_kw[:, slots]).all(axis=1))
    shares = np.full(len(rows), np.nan)
    for index, row in enumerate(rows):
        days = case.like_days(row, 0, slots)
        days = days[whole[days]][-CONTROL_DAYS:]
        site_kw, others_kw = case.load_kw(days, slots), take(case.companion_kw, days, slots)
        shares[index] = ratio(np.abs(site_kw).sum(), np.abs(others_kw).sum())
    if np.isnan(shares[-1]):
        raise InputError(
            f"control needs earlier {case.kind()} (ideally {CONTROL_DAYS}) on which both the site "
            "and the group have load in the event's hours, to compare their sizes; there are none"
        )
    note = f"the site counts as {shares[-1]:.4g} times the control group"
    return Prediction(group_kw * shares[:, None], days, notes=(note,))


def nomination(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """What the site said it would draw. Its earlier nominations are the back-test."""
    _require_event(case, "the nomination")
    return Prediction(take(case.companion_kw, rows, columns), rows[:0])


def _require_event(case: Case, what: str) -> None:
    if np.isnan(take(case.companion_kw, np.array([case.row]), case.event)).any():
        raise InputError(f"{what} must be given, and cover the whole event without a gap")
