"""From a site's load and an event to a baseline with its band and its record of error."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, timedelta, tzinfo

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Ints, TimeGrid, steps_over
from flexadr.core.times import DAY, HOUR, floor_time, format_duration
from flexadr.measurement.baselines import direct, regression
from flexadr.measurement.baselines.adjustment import adjust
from flexadr.measurement.baselines.auto import auto
from flexadr.measurement.baselines.averages import x_of_y
from flexadr.measurement.baselines.case import Case, Prediction
from flexadr.measurement.baselines.history import History
from flexadr.measurement.baselines.method import Method
from flexadr.measurement.baselines.result import Baseline, Window
from flexadr.measurement.baselines.rise import find_rise
from flexadr.measurement.baselines.uncertainty import half_width_kw, summarise
from flexadr.measurement.calendar import Calendar, date_of
from flexadr.measurement.daytable import even_step, known_mean

MAX_SPAN = 10 * DAY
MAX_CUTOFF = 7 * DAY
TESTED_DAYS = 40

_AUTO = Method()
_PREDICTORS: dict[str, Callable[[Case, Method, Ints, Ints], Prediction]] = {
    "auto": auto,
    "meter-before": direct.meter_before,
    "meter-before-after": direct.meter_before_after,
    "regression": regression.slot_regression,
    "towt": regression.towt,
    "control": direct.control_group,
    "nomination": direct.nomination,
}


def estimate_baseline(
    load: Series,
    event: Window,
    zone: tzinfo,
    *,
    method: Method = _AUTO,
    cutoff: timedelta = HOUR,
    outdoor: Series | None = None,
    other_events: Sequence[Window] = (),
    country: str | None = None,
    excluded_days: Iterable[date] = (),
    span: Window | None = None,
    control: Series | None = None,
    nomination: Series | None = None,
) -> Baseline:
    """What the site would have drawn without the event, on the steps of `load` that touch it.

    `load`, `control` and `nomination` are kW and `outdoor` is degrees C. No load after the event's
    start less `cutoff` is used (but by meter-before-after), nor any on `excluded_days` or on the
    days of `other_events`, which may list this event too. `span` widens the result, for instance
    to the whole day. Raises `InputError`, saying what is needed, if the data do not suffice.
    """
    event, other_events = _in_utc(event), [_in_utc(each) for each in other_events]
    span = event if span is None else _in_utc(span)
    span = (min(span[0], event[0]), max(span[1], event[1]))
    _check(load, event, span, cutoff)
    load = _on_even_steps(load)
    history = History(load, event, zone, span, cutoff, other_events, excluded_days)
    known_until = history.known_until
    if method.name == "meter-before-after":
        known_until = event[1] + (event[0] - known_until) + method.reference_window
    companion = control if method.name == "control" else nomination
    case = history.case(known_until, Calendar(country), outdoor, companion)

    grid = steps_over(load.grid, *span)
    asked = history.columns(grid)
    columns = np.unique(asked)
    if method.adjustment != "none":
        columns = np.union1d(columns, case.reference(method.reference_window))
    rows = np.append(_tested_days(case), case.row)
    prediction = _PREDICTORS.get(method.name, x_of_y)(case, method, rows, columns)
    if method.adjustment != "none":
        prediction = adjust(case, method, rows, columns, prediction)
    in_event, shown = np.searchsorted(columns, case.event), np.searchsorted(columns, asked)
    if np.isnan(prediction.kw[-1, in_event]).any():
        raise InputError(
            f"{method.name} finds no earlier load for some of the event's hours; "
            "supply a longer history"
        )

    actual_kw = case.load_kw(rows[:-1], columns)
    errors_kw = prediction.kw[:-1] - actual_kw
    half_kw = half_width_kw(errors_kw, in_event, prediction.spread_kw)[shown]
    # A site that has never exported is not expected to.
    exports = (case.table.load_kw < 0).any() or method.name == "nomination"
    floor_kw = -np.inf if exports else 0.0
    kw = np.maximum(prediction.kw[-1, shown], floor_kw)
    return Baseline(
        grid=grid,
        kw=kw,
        low_kw=np.maximum(kw - half_kw, floor_kw),
        high_kw=kw + half_kw,
        method=prediction.method or str(method),
        days_used=tuple(date_of(day) for day in case.table.days[prediction.rows_used]),
        known_until=known_until,
        back_test=summarise(errors_kw[:, in_event], actual_kw[:, in_event]),
        rise=find_rise(case, rows, history.load_kw(event[0])),
        notes=(*prediction.notes, *_notes(case, history)),
    )


def _tested_days(case: Case) -> Ints:
    """The latest ordinary days of the event's kind that have load in its hours."""
    table, rows = case.table, np.arange(case.row)
    alike = table.ordinary[rows] & (table.working[rows] == table.working[case.row])
    return np.asarray(
        rows[alike & np.isfinite(known_mean(case.load_kw(rows, case.event)))][-TESTED_DAYS:]
    )


def _notes(case: Case, history: History) -> Iterable[str]:
    if history.shares_day:
        yield "an earlier event touches the same day, so the cut-off was moved before it"
    read = np.flatnonzero(np.isfinite(case.table.load_kw[: case.row + 1]).any(axis=1))
    if len(read) and case.row - read[-1] > 7:
        yield f"the latest usable load is {case.row - read[-1]} days older than the event"


def _in_utc(window: Window) -> Window:
    start, end = window
    if start.tzinfo is None or end.tzinfo is None:
        raise InputError("an event's start and end need a UTC offset")
    if end.astimezone(UTC) <= start.astimezone(UTC):
        raise InputError(f"the event from {start.isoformat()} must end after it starts")
    return start.astimezone(UTC), end.astimezone(UTC)


def _check(load: Series, event: Window, span: Window, cutoff: timedelta) -> None:
    if load.grid.step > HOUR:
        raise InputError(
            f"a baseline needs hourly or finer load, not steps of {format_duration(load.grid.step)}"
        )
    if span[1] - span[0] > MAX_SPAN:
        raise InputError(f"a baseline covers at most {MAX_SPAN.days} days; split the event")
    if not timedelta(0) <= cutoff <= MAX_CUTOFF:
        raise InputError(f"the cut-off must lie from 0 to {MAX_CUTOFF.days}d before the event")


def _on_even_steps(load: Series) -> Series:
    if (step := even_step(load.grid.step)) == load.grid.step:
        return load
    grid = TimeGrid.covering(floor_time(load.grid.start, step), load.grid.end, step)
    return Series(grid, load.on(grid))
