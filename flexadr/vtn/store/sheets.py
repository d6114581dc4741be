"""Each site's forecasts packed into sheets, so that ten thousand maps are read in a moment.

A sheet has six hours: a line for each of `LINES`, and a float for each quarter of an hour. The
readings stay the truth. A site's sheets are kept in step with them in the same transaction, and are
made afresh each day and after its points change. To change the layout, empty `map_heads` in a
migration.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from math import nan

import numpy as np
from sqlalchemy import Connection, LargeBinary, bindparam, delete, func, insert, select, update

from flexadr.core.flexmap import BASELINE_POINT, OWN_PLAN_POINT, Direction, map_points
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE
from flexadr.vtn.store import bulk
from flexadr.vtn.store.columns import MICROSECOND
from flexadr.vtn.store.sheet_tables import map_heads, map_sheets

PLAIN_KINDS = (PointKind.BASELINE, PointKind.INCREASE, PointKind.DECREASE)
RECEIVED = {direction.value: f"{direction} received" for direction in Direction}
# What is most often wanted alone comes first, since a read stops after its last line.
_MAIN = [BASELINE_POINT, *RECEIVED, *RECEIVED.values(), OWN_PLAN_POINT]
LINES = [*_MAIN, *(point.name for point in map_points(HOUR) if point.name not in _MAIN)]

_LINE_OF = {name: line for line, name in enumerate(LINES)}
_RECEIVED_LINE = {_LINE_OF[name]: _LINE_OF[stamp] for name, stamp in RECEIVED.items()}
_FLOAT, _QUARTERS = np.dtype("<f8"), 24
_QUARTER_US, _HOUR_US, _DAY_US = (each // MICROSECOND for each in (15 * MINUTE, HOUR, DAY))
_SHEET_US = _QUARTERS * _QUARTER_US
_BACK_US, _SPAN_US = 30 * _HOUR_US, 7 * _DAY_US  # a prognosis starts at the last midnight
_SITES_PER_QUERY = 2000

_OWN_HEAD, _OWN_SHEETS = (each.c.ven_key == bindparam("ven") for each in (map_heads, map_sheets))
_HEAD = select(map_heads.c.since, map_heads.c.places).where(_OWN_HEAD).with_for_update()
_SHEETS = select(map_sheets.c.starts_at, map_sheets.c.cells).where(
    _OWN_SHEETS, map_sheets.c.starts_at.between(bindparam("first"), bindparam("last"))
)
_REWRITE = update(map_sheets).where(_OWN_SHEETS, map_sheets.c.starts_at == bindparam("at"))
_FORGET = delete(map_heads).where(_OWN_HEAD)

# A line, its period, time, duration, value, whether that is in kWh, and when it came in.
_Entry = tuple[int, int, int, int, float, bool, int]


def microseconds(moment: datetime) -> int:
    return (moment - EPOCH) // MICROSECOND


def line_names(points: Mapping[int, Point]) -> dict[int, str]:
    """By key, the line of a map. A stranger's names are its own, so the main three go by kind."""
    chosen = {key: p.name for key, p in points.items() if p.kind is PointKind.MAP_DETAIL}
    for kind in PLAIN_KINDS:
        usable = {k: p for k, p in points.items() if p.kind is kind and p.unit in ("kW", "kWh")}
        whole_site = [key for key, point in usable.items() if not point.resource]
        named = [key for key, point in usable.items() if point.name == kind]
        keys = named or whole_site or list(usable)
        if len(keys) == 1:
            chosen[keys[0]] = kind.value
    return {key: name for key, name in chosen.items() if name in _LINE_OF}


def forget(connection: Connection, ven_key: int) -> None:
    """Call it when the site's points change."""
    connection.execute(_FORGET, {"ven": ven_key})


def note(connection: Connection, ven_key: int, new: Sequence[Reading], now: datetime) -> None:
    """Call it once readings are stored, if any of them is a forecast."""
    head, now_us = connection.execute(_HEAD, {"ven": ven_key}).first(), microseconds(now)
    if head is None or not 0 <= now_us - head.since < _BACK_US + _SHEET_US + _DAY_US:
        _remake(connection, ven_key, now_us)
        return
    places = _places(head.places)
    entries = (
        (
            *places[each.point],
            (each.time - EPOCH) // MICROSECOND,
            each.duration // MICROSECOND if each.duration else 0,
            nan if each.value is None else each.value,
            each.unit == "kWh",
            now_us,
        )
        for each in new
        if each.point in places
    )
    _enter(connection, ven_key, head.since, entries)


@lru_cache(maxsize=64)
def _places(text: str) -> dict[str, tuple[int, int]]:
    return {name: (line, period_us) for name, (line, period_us) in json.loads(text).items()}


def _remake(connection: Connection, ven_key: int, now_us: int) -> None:
    since_us = (now_us - _BACK_US) // _SHEET_US * _SHEET_US
    points = bulk.points_of(connection, [ven_key], forecasts=True).get(ven_key, {})
    places = {
        key: (_LINE_OF[name], points[key].period // MICROSECOND)
        for key, name in line_names(points).items()
    }
    forget(connection, ven_key)
    connection.execute(delete(map_sheets).where(_OWN_SHEETS), {"ven": ven_key})
    head = {
        "ven_key": ven_key,
        "since": since_us,
        "named": sum({1 << line for line, _ in places.values()}),
        "places": json.dumps({points[key].name: place for key, place in places.items()}),
    }
    connection.execute(insert(map_heads), head)
    span = (EPOCH + at_us * MICROSECOND for at_us in (since_us - _DAY_US, since_us + _SPAN_US))
    for rows in bulk.readings_of(connection, {ven_key: list(places)}, *span):
        whole = (rows.point_keys, rows.times_us, np.nan_to_num(rows.durations_us), rows.received_us)
        columns = (*(each.astype(np.int64) for each in whole), rows.values, rows.is_kwh)
        order = np.argsort(rows.received_us, kind="stable")
        entries = (
            (*places[key], time_us, duration_us, value, is_kwh, received_us)
            for key, time_us, duration_us, received_us, value, is_kwh in zip(
                *(each[order].tolist() for each in columns), strict=True
            )
        )
        _enter(connection, ven_key, since_us, entries)


def _enter(connection: Connection, ven_key: int, since_us: int, entries: Iterable[_Entry]) -> None:
    """A quarter takes the entry that covers its start; where two do, the later."""
    count = _SPAN_US // _QUARTER_US
    cells: dict[int, dict[int, float]] = defaultdict(dict)  # by line, then quarter
    for line, period_us, time_us, duration_us, value, is_kwh, received_us in entries:
        length_us = duration_us or period_us
        if is_kwh and line < len(PLAIN_KINDS):
            value *= _HOUR_US / length_us if length_us else nan
        first = -((since_us - time_us) // _QUARTER_US)
        end = -((since_us - time_us - (length_us or _QUARTER_US)) // _QUARTER_US)
        for quarter in range(max(first, 0), min(end, count)):
            cells[line][quarter] = value
            if line in _RECEIVED_LINE:
                cells[_RECEIVED_LINE[line]][quarter] = received_us
    numbers = sorted({quarter // _QUARTERS for line in cells.values() for quarter in line})
    if not numbers:
        return
    starts_us = [since_us + number * _SHEET_US for number in numbers]
    asked = {"ven": ven_key, "first": starts_us[0], "last": starts_us[-1]}
    stored = dict(connection.execute(_SHEETS, asked).all())
    whole = np.full((numbers[-1] + 1, len(LINES), _QUARTERS), nan, _FLOAT)
    for at_us, blob in stored.items():
        whole[(at_us - since_us) // _SHEET_US].flat = np.frombuffer(blob, _FLOAT)
    for line, values in cells.items():
        sheet, column = np.divmod(list(values), _QUARTERS)
        whole[sheet, line, column] = list(values.values())
    blobs = {at: whole[number].tobytes() for at, number in zip(starts_us, numbers, strict=True)}
    old = [{"ven": ven_key, "at": at, "cells": blobs.pop(at)} for at in stored if at in blobs]
    if old:
        connection.execute(_REWRITE, old)
    if blobs:
        rows = [{"ven_key": ven_key, "starts_at": at, "cells": blob} for at, blob in blobs.items()]
        connection.execute(insert(map_sheets), rows)


@lru_cache(maxsize=256)
def _names(named: int) -> frozenset[str]:
    return frozenset(name for line, name in enumerate(LINES) if named >> line & 1)


def holding(
    connection: Connection, ven_keys: Sequence[int], grid: TimeGrid
) -> dict[int, frozenset[str]]:
    """The sites whose sheets have every step of the grid, each with the lines that it reports."""
    start_us = microseconds(grid.start)
    found: dict[int, frozenset[str]] = {}
    if start_us % _QUARTER_US or grid.step // MICROSECOND % _QUARTER_US:
        return {}
    query = select(map_heads.c.ven_key, map_heads.c.named).where(
        map_heads.c.since.between(microseconds(grid.end) - _SPAN_US, start_us)
    )
    for first in range(0, len(ven_keys), _SITES_PER_QUERY):
        some = bulk.among(map_heads.c.ven_key, ven_keys[first : first + _SITES_PER_QUERY])
        found |= {key: _names(named) for key, named in bulk.tuples(connection, query.where(some))}
    return found


def read(
    connection: Connection, ven_keys: Sequence[int], grid: TimeGrid, names: Sequence[str]
) -> Iterator[tuple[Ints, slice, Floats]]:
    """Of sites that are `holding` the grid: some keys and steps, and values by key, name, step."""
    times_us = microseconds(grid.start) + np.arange(grid.count) * (grid.step // MICROSECOND)
    sheets_us, lines = times_us // _SHEET_US * _SHEET_US, [_LINE_OF[name] for name in names]
    size = (max(lines) + 1) * _QUARTERS * _FLOAT.itemsize
    query = select(
        map_sheets.c.ven_key, func.substr(map_sheets.c.cells, 1, size, type_=LargeBinary)
    )
    for at_us in np.unique(sheets_us).tolist():
        steps = slice(*np.searchsorted(sheets_us, (at_us, at_us + 1)).tolist())
        quarters = (times_us[steps] - at_us) // _QUARTER_US
        places = np.array(lines)[:, None] * _QUARTERS + quarters
        for first in range(0, len(ven_keys), _SITES_PER_QUERY):
            some = bulk.among(map_sheets.c.ven_key, ven_keys[first : first + _SITES_PER_QUERY])
            if rows := bulk.tuples(connection, query.where(some, map_sheets.c.starts_at == at_us)):
                keys, blobs = zip(*rows, strict=True)
                cells = np.frombuffer(b"".join(blobs), _FLOAT).reshape(len(keys), -1)
                yield np.array(keys), steps, cells[:, places]
