"""Reads a community's files: its description, its programmes, its meter and imbalance prices."""

import json
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from flexadr.adapters.files.table import TimeTable
from flexadr.adapters.files.text import read_text
from flexadr.adapters.toml_files import read_toml
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.validation import describe_invalid
from flexadr.measurement.settlement.imbalance import MAX_PERIODS, ImbalancePrices
from flexadr.portfolio.community.description import MAX_HOUSES, PERIOD, Community, House
from flexadr.portfolio.community.programme import Programme

VERSION = 1
MAX_FILE_BYTES = 1_000_000
_FOR_RUNNING = ("control", "device", "feed")


def load_community(path: Path | str) -> Community:
    """Raises `InputError` that names the file, the house, the key and the cure."""
    return read_community(path)[0]


def read_community(path: Path | str) -> tuple[Community, dict[str, Any]]:
    """As `load_community`, and the tables that only running it needs, unchecked."""
    document = read_toml(path, MAX_FILE_BYTES)
    tables = {key: document.pop(key) for key in _FOR_RUNNING if key in document}
    try:
        return _community(document), tables
    except RecursionError:  # dotted keys nest without troubling the parser
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValidationError as error:
        raise InputError(f"{path}: {describe_invalid(error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _community(document: dict[str, Any]) -> Community:
    version = document.pop("version", None)
    if type(version) is not int or version != VERSION:
        newer = type(version) is int and version > VERSION
        cure = "upgrade flexadr" if newer else f"start the file with version = {VERSION}"
        raise InputError(f"this flexadr reads community files of version {VERSION}; {cure}")
    shared, tables = document.pop("every_house", {}), document.pop("house", None)
    if not isinstance(shared, dict):
        raise InputError("every_house must be a table; start it with [every_house]")
    if not isinstance(tables, list) or not 1 <= len(tables) <= MAX_HOUSES:
        raise InputError(f"it needs 1 to {MAX_HOUSES} houses; start each with [[house]]")
    houses = []
    for number, table in enumerate(tables, 1):
        if not isinstance(table, dict):
            raise InputError(f"house {number} must be a table; start it with [[house]]")
        try:
            houses.append(House.model_validate(shared | table))
        except ValidationError as error:
            name = repr(table["name"][:60]) if isinstance(table.get("name"), str) else number
            place = f"house {name}{' or [every_house]' if shared else ''}"
            raise InputError(f"{place}: {describe_invalid(error)}") from None
    return Community.model_validate(document | {"house": houses})


def load_programme(path: Path | str) -> Programme:
    """As `flexadr community plan --output` writes it. Raises `InputError`."""
    text = read_text(path, MAX_FILE_BYTES)
    try:
        return Programme.from_record(json.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {str(error)[:200]}") from None


def net_kw(table: TimeTable) -> Series:
    """What was taken less what was fed in; unknown where either is."""
    taken = table.series("load_kw")
    return Series(table.grid, taken.values - table.columns.get("export_kw", 0.0))


def imbalance_prices(table: TimeTable) -> ImbalancePrices:
    """`price` is for being short. `export_price` is for being long; without it, `price` is too."""
    long = "export_price" if "export_price" in table.columns else "price"
    return ImbalancePrices(table.series("price"), table.series(long))


def joined(parts: Sequence[Series]) -> Series:
    """Programmes as one series by quarter hour, unknown between them. Raises `InputError`."""
    ordered = sorted(parts, key=lambda part: part.grid.start)
    for earlier, later in pairwise(ordered):
        if later.grid.start < earlier.grid.end:
            raise InputError(f"two programmes cover {later.grid.start.isoformat()}; leave one out")
    if len(ordered) == 1:
        return ordered[0]
    grid = TimeGrid.covering(ordered[0].grid.start, ordered[-1].grid.end, PERIOD)
    if grid.count > MAX_PERIODS:
        raise InputError(f"the programmes span over {MAX_PERIODS:,} periods; settle fewer at once")
    values = np.full(grid.count, np.nan)
    for part in ordered:
        first, last = grid.index(part.grid.start), grid.index(part.grid.end)
        values[first:last] = part.on(TimeGrid(grid.time(first), PERIOD, last - first))
    return Series(grid, values)
