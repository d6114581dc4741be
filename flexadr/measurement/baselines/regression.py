"""Baselines from the weather: one regression per slot, and time-of-week and temperature."""

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints
from flexadr.measurement.baselines.case import Case, Prediction
from flexadr.measurement.baselines.method import Method
from flexadr.measurement.calendar import weekday_of
from flexadr.measurement.daytable import known_mean, ratio, take

REGRESSION_DAYS, MIN_REGRESSION_DAYS = 40, 10
TOWT_DAYS, MIN_TOWT_DAYS = 84, 14
_BALANCE_C = 18.0
_SEGMENTS = 6
_OCCUPIED_SHARE = 0.65


def slot_regression(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """For each slot, least squares on heating and cooling degrees over the latest like days."""
    _require_weather(case, method)
    table = case.table
    kw = np.full((len(rows), len(columns)), np.nan)
    used: list[int] = []
    event_slots = {shift: slots for shift, _, slots in case.by_day(case.event)}
    for shift, places, slots in case.by_day(columns):
        needed = event_slots.get(shift, np.unique(case.event % table.per_day))
        has_weather = np.asarray(np.isfinite(table.outdoor_c[:, needed]).all(axis=1))
        today = _degrees(take(table.outdoor_c, rows, columns[places]))
        for index, row in enumerate(rows):
            days = case.like_days(row, shift, needed)
            days = days[has_weather[days]][-REGRESSION_DAYS:]
            if row == case.row and shift in event_slots:
                _require_days(method, len(days), MIN_REGRESSION_DAYS, case.kind(shift))
                used.extend(days)
            if len(days) >= MIN_REGRESSION_DAYS // 2:
                drivers = _degrees(take(table.outdoor_c, days, slots))
                kw[index, places] = _fit_slots(drivers, case.load_kw(days, slots), today[index])
    return Prediction(kw, np.unique(used))


def _degrees(outdoor_c: Floats) -> Floats:
    above = outdoor_c - _BALANCE_C
    return np.stack([np.maximum(-above, 0), np.maximum(above, 0)], axis=-1)


def _fit_slots(drivers: Floats, load_kw: Floats, today: Floats) -> Floats:
    """Shapes: (day, slot, driver), (day, slot) and (slot, driver)."""
    known = np.isfinite(load_kw + drivers.sum(axis=-1))
    drivers, load_kw = np.where(known[..., None], drivers, np.nan), np.where(known, load_kw, np.nan)
    centre, mean_kw = known_mean(drivers, axis=0), known_mean(load_kw, axis=0)
    x, y = np.nan_to_num(drivers - centre), np.nan_to_num(load_kw - mean_kw)
    # A driver that hardly varied (under 1 K squared in all) must not get a wild slope.
    x = x * ((x**2).sum(axis=0) > 1)
    gram = np.einsum("dsi,dsj->sij", x, x) + 1e-9 * np.eye(2)
    slopes = np.linalg.solve(gram, np.einsum("dsi,ds->si", x, y)[..., None])[..., 0]
    return np.asarray(mean_kw + ((today - centre) * slopes).sum(axis=-1))


def towt(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """A level for each slot of the week, and a response to temperature, over twelve weeks.

    After Mathieu, Price, Kiliccote and Piette (2011): the response is piecewise linear while the
    building is occupied and linear while it is not. A holiday is predicted as a weekend day.
    """
    _require_weather(case, method)
    table = case.table
    weekdays = weekday_of(table.days)
    weekend = weekdays[table.ordinary & ~table.working]
    if len(weekend):
        weekdays = np.where(table.working | np.isin(weekdays, weekend), weekdays, weekend.max())
    week_slots = weekdays[:, None] * table.per_day + np.arange(table.per_day)
    usable = np.isfinite(table.load_kw + table.outdoor_c) & table.ordinary[:, None]
    places = np.arange(usable.size).reshape(usable.shape)
    kw = np.full((len(rows), len(columns)), np.nan)
    for index, row in enumerate(rows):
        first = max(0, row - TOWT_DAYS)
        known = usable[first:row] & (places[first:row] < row * table.per_day + case.cutoff)
        days = first + np.flatnonzero(known.any(axis=1))
        if row == case.row:
            _require_days(method, len(days), MIN_TOWT_DAYS, "days")
        if len(days) >= MIN_TOWT_DAYS // 2:
            asked = np.maximum(row * table.per_day + columns, 0)
            kw[index] = _fit_week(
                table.outdoor_c[first:row][known],
                table.load_kw[first:row][known],
                np.append(week_slots[first:row][known], week_slots.ravel()[asked]),
                table.outdoor_c.ravel()[asked],
            )
    return Prediction(kw, days)


def _fit_week(past_c: Floats, load_kw: Floats, slots: Ints, asked_c: Floats) -> Floats:
    """`slots` holds the slot of the week of each past sample, then of each that is asked."""
    count, size = len(load_kw), slots.max() + 1
    samples = np.bincount(slots[:count], minlength=size) * 1.0

    def slot_mean(values: Floats) -> Floats:
        return ratio(np.bincount(slots[:count], values[:count], size) * 1.0, samples)[slots]

    rough = np.column_stack([np.ones(count), _degrees(past_c)])
    above = load_kw > rough @ np.linalg.lstsq(rough, load_kw)[0]
    occupied = slot_mean(above * 1.0) > _OCCUPIED_SHARE
    outdoor_c = np.append(past_c, asked_c)
    knots = np.quantile(past_c, np.linspace(0, 1, _SEGMENTS + 1))
    knots[0], knots[-1] = -np.inf, np.inf
    pieces = np.clip(outdoor_c[:, None], knots[:-1], knots[1:]) * occupied[:, None]
    drivers = np.column_stack([pieces, outdoor_c * ~occupied])
    # Taking out each slot's mean gives the same slopes as a column for every slot would.
    drivers -= np.column_stack([slot_mean(each) for each in drivers.T])
    level_kw, past = slot_mean(load_kw), drivers[:count]
    gram = past.T @ past + 1e-3 * np.eye(past.shape[1])
    slopes = np.linalg.solve(gram, past.T @ (load_kw - level_kw[:count]))
    return np.asarray(level_kw[count:] + drivers[count:] @ slopes)


def _require_weather(case: Case, method: Method) -> None:
    if np.isnan(take(case.table.outdoor_c, np.array([case.row]), case.event)).any():
        raise InputError(
            f"{method.name} needs the outdoor temperature, during the event too; supply it "
            "(a column outdoor_c) or use auto"
        )


def _require_days(method: Method, count: int, needed: int, kind: str) -> None:
    if count < needed:
        raise InputError(
            f"{method.name} needs {needed} earlier {kind} with load and temperature and without "
            f"an event, and there are {count}; supply a longer history, or use auto"
        )
