"""A feed's document as series of a forecast's columns."""

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Any

import numpy as np

from flexadr.adapters.feeds.settings import FeedSettings
from flexadr.adapters.files import ReadOptions, read_table_bytes
from flexadr.adapters.files.text import detect_encoding
from flexadr.adapters.files.units import CELSIUS, FAHRENHEIT, find_unit
from flexadr.adapters.files.vocabulary import words
from flexadr.adapters.json_paths import as_number, as_time, parse_json, pick
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.forecast import RANGES

MAX_BYTES = 20_000_000
_MAX_STEPS = 200_000
_KINDS = {"price": "price", "export_price": "price", "co2_kg_kwh": "co2", "load_kw": "electric"}
_KINDS |= {"pv_kw": "electric", "outdoor_c": "temperature", "solar_w_m2": "irradiance"}


def read_feed(content: bytes, feed: FeedSettings, zone: tzinfo) -> dict[str, Series]:
    """Stamps without an offset are in `zone`. Raises `InputError`."""
    gives = feed.gives or ("price" if feed.format == "entsoe" else None)
    if feed.format == "open-meteo":
        columns = _open_meteo(_document(content))
    elif feed.format == "json":
        columns = {gives or "": _listed(_document(content), feed, zone)}
    else:
        want = "price" if gives == "export_price" else gives
        options = ReadOptions(zone, want, unit=feed.unit, select=feed.select, max_bytes=MAX_BYTES)
        table = read_table_bytes(content, "its document", options)
        columns = {name: table.series(name) for name in table.columns if name in RANGES}
        if gives == "export_price" and "price" in columns:
            columns.setdefault(gives, columns["price"])
    if gives in columns:
        grid, values = columns[gives].grid, columns[gives].values
        columns = {gives: Series(grid, (values + feed.add) * feed.times)}
    elif gives or not columns:
        raise InputError(f"it has no {gives or 'column of a forecast'}")
    for name, series in columns.items():
        low, high = RANGES[name]
        if len(wrong := series.values[(series.values < low) | (series.values > high)]):
            raise InputError(
                f"its {name} has {wrong[0]:g}, outside {low:g} to {high:g}; check unit"
            )
    return columns


def _document(content: bytes) -> Any:
    return parse_json(content.decode(detect_encoding(content), errors="replace").lstrip("\ufeff"))


def _open_meteo(document: Any) -> dict[str, Series]:
    """Its temperature is that of an instant, and its radiation the mean of the step before."""
    if not isinstance(document, dict):
        raise InputError("it is not Open-Meteo's forecast for one place")
    if document.get("error"):
        raise InputError(f"Open-Meteo says {document.get('reason')!r:.200}")
    # Its local stamps keep one offset throughout, even across a clock change.
    offset_s = as_number(document.get("utc_offset_seconds", 0))
    if abs(offset_s) > 18 * 3600:
        raise InputError("its utc_offset_seconds is impossible")
    zone, columns = timezone(timedelta(seconds=offset_s)), {}
    for block in (each for each in ("hourly", "minutely_15") if each in document):
        times = [as_time(each, zone) for each in _list(document, f"{block}.time")]
        if "temperature_2m" in document[block]:
            stated = str(document.get(f"{block}_units", ""))
            unit = FAHRENHEIT if "°F" in stated else CELSIUS
            at = _series(times, _list(document, f"{block}.temperature_2m"))
            means = (at.values + np.append(at.values[1:], at.values[-1])) / 2
            columns["outdoor_c"] = Series(at.grid, means * unit.factor + unit.shift)
        if "shortwave_radiation" in document[block]:
            at = _series(times, _list(document, f"{block}.shortwave_radiation"))
            grid = TimeGrid(at.grid.start - at.grid.step, at.grid.step, at.grid.count)
            columns["solar_w_m2"] = Series(grid, at.values)
    if not columns:
        raise InputError("it has no weather; ask for hourly=temperature_2m,shortwave_radiation")
    return columns


def _listed(document: Any, feed: FeedSettings, zone: tzinfo) -> Series:
    kind = _KINDS[feed.gives or ""]
    unit = find_unit(words(feed.unit or ""), kind == "price")
    if unit is None or unit.kind != kind or unit.per_step:
        raise InputError(
            f'unit {feed.unit!r} does not fit {feed.gives}; write one such as "EUR/MWh" or "g/kWh"'
        )
    rows = _list(document, feed.items or "")
    times = [as_time(pick(row, feed.time_path or ""), zone) for row in rows]
    series = _series(times, [pick(row, feed.value_path or "") for row in rows])
    return Series(series.grid, series.values * unit.factor + unit.shift)


def _list(document: Any, path: str) -> list[Any]:
    found = pick(document, path)
    if not isinstance(found, list) or len(found) > _MAX_STEPS:
        raise InputError(f"{path or 'it'} is not a list of at most {_MAX_STEPS:,}; check items")
    return found


def _series(times: Sequence[datetime], given: Sequence[object]) -> Series:
    """A value holds until the next. Past an hour, or where it is null, there is a gap."""
    if len(times) != len(given) or len(set(times)) < 2:
        raise InputError("it needs at least two times, and one value for each")
    by_time: dict[datetime, float] = {}
    for time, each in zip(times, given, strict=True):
        value = np.nan if each is None else as_number(each)
        if by_time.setdefault(time, value) != value and each is not None:
            raise InputError(f"it has two values for {time.isoformat()}")
    times = sorted(by_time)
    gaps = [later - earlier for earlier, later in pairwise(times)]
    step = min(*gaps, HOUR)
    longest = max(HOUR if HOUR in gaps else step, min(gaps))
    if (
        step < MINUTE
        or any(gap % step for gap in gaps)
        or (times[-1] - times[0] + longest) / step > _MAX_STEPS
    ):
        raise InputError("its times are not evenly spaced, or span too long")
    grid = TimeGrid.covering(times[0], times[-1] + min(gaps[-1], longest), step)
    values: Floats = np.full(grid.count, np.nan)
    for time, gap in zip(times, [*gaps, gaps[-1]], strict=True):
        length = gap if gap <= longest else min(gaps)
        values[grid.index(time) : grid.index(time + length)] = by_time[time]
    return Series(grid, values)
