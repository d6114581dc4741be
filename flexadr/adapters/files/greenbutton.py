"""Green Button (NAESB ESPI) usage feeds."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from lxml import etree

from flexadr.adapters.files.channel import Channel, Contents, is_register
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.limits import MAX_SERIES
from flexadr.adapters.files.markup import Element, elements, number_of, text_of
from flexadr.adapters.files.meaning import EXACT, Meaning
from flexadr.adapters.files.options import QUANTITIES
from flexadr.adapters.files.readingruns import MARKER, lift_runs
from flexadr.adapters.files.valuecolumns import parse_unit
from flexadr.adapters.files.zones import fixed_zone
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats

_WATT_HOURS, _WATTS = 72, 38
_FORWARD, _NET, _REVERSE = 1, 4, 19
_ELECTRICITY = (0, 1, 2)  # commodity: not given, secondary metered, primary metered
_RUNNING_TOTALS = (1, 3, 9)  # accumulationBehaviour: bulk quantity, cumulative, summation
_NORTH_AMERICA = {
    -4: "Halifax", -5: "New_York", -6: "Chicago", -7: "Denver", -8: "Los_Angeles", -9: "Anchorage",
}  # fmt: skip
_SECOND_SUNDAY_IN_MARCH = "360E2000"
_READING_FIELDS = ("e:timePeriod/e:start", "e:timePeriod/e:duration", "e:value")
_LAST_SECOND = 7_258_118_400  # the year 2200


@dataclass(frozen=True, slots=True)
class _ReadingType:
    unit: int
    power_of_ten: int
    direction: int
    commodity: int
    accumulation: int
    interval_s: int


@dataclass(slots=True)
class _Feed:
    """Entries by their `self` link. Blocks are rows of start, duration and value, by `up` link."""

    types: dict[str, _ReadingType] = field(default_factory=dict)
    related: dict[str, list[str]] = field(default_factory=dict)
    blocks: dict[str, list[Floats]] = field(default_factory=dict)
    zone: tzinfo = UTC


def read_green_button(content: bytes, job: Job) -> Contents:
    try:
        feed = _read_feed(*lift_runs(content), job)
    except InputError:
        feed = _read_feed(content, {}, job)  # as it was written, so that the right line is named
    series: dict[tuple[str, _ReadingType], list[Floats]] = {}
    for link, blocks in feed.blocks.items():
        kind = _reading_type(link, feed)
        if kind.unit in (_WATT_HOURS, _WATTS) and kind.commodity in _ELECTRICITY:
            point = link.partition("UsagePoint/")[2].partition("/")[0]
            kind = replace(kind, interval_s=kind.interval_s or int(np.median(blocks[0][:, 1])))
            series.setdefault((point, kind), []).extend(blocks)
        else:
            job.note("Left out readings that are not active electricity.")
    points = list(dict.fromkeys(point for point, _ in series))
    if len(chosen := job.selected(points) or points) > 1:
        raise InputError(f"it has the usage points {listed(points)}; choose one with --select")
    if not series:
        raise InputError("the feed has no interval readings of electricity")
    job.note("Green Button XML.")
    tables = {
        kind: np.concatenate(blocks) for (point, kind), blocks in series.items() if point in chosen
    }
    channels: list[Channel] = []
    for quantity, directions in (("load_kw", (_FORWARD, 0, _NET)), ("export_kw", (_REVERSE,))):
        kinds = [kind for kind in tables if kind.direction in directions]
        if kinds and not (quantity == "export_kw" and channels and "net" in channels[0].name):
            channels.append(_channel(quantity, {kind: tables[kind] for kind in kinds}, job))
    if not channels:
        raise InputError("the feed has no forward, reverse or net readings")
    return Contents(channels, job.options.timezone or feed.zone)


def _read_feed(content: bytes, runs: dict[str, Floats], job: Job) -> _Feed:
    feed, blocks = _Feed(), []
    for name, element in elements(content, ("entry", "IntervalBlock"), job):
        if name == "IntervalBlock":
            markers = (each.text or "" for each in element.iter(f"{{*}}{MARKER}"))
            tables = [runs.pop(marker) for marker in markers if marker in runs]
            if element.find("{*}IntervalReading") is not None or not tables:
                tables.append(_readings(element).reshape(-1, 3))
            table = np.concatenate(tables)
            blocks += [table[np.argsort(table[:, 0], kind="stable")]] if table.size else []
            continue
        links = [
            (link.get("rel"), link.get("href", "").rstrip("/")) for link in element.iter("{*}link")
        ]
        own = next((href for rel, href in links if rel == "self"), "")
        if blocks:
            up = next((href for rel, href in links if rel == "up"), own.rpartition("/")[0])
            feed.blocks.setdefault(up, []).extend(blocks)
            blocks = []
        for each in element.iter("{*}ReadingType", "{*}MeterReading", "{*}LocalTimeParameters"):
            _note_resource(feed, each, own, [href for rel, href in links if rel == "related"])
        if max(len(feed.blocks), len(feed.related)) > 20 * MAX_SERIES:
            raise InputError("the feed has too many meter readings; export fewer meters")
    return feed


def _note_resource(feed: _Feed, element: Element, link: str, related: list[str]) -> None:
    if str(element.tag).endswith("MeterReading"):
        feed.related[link] = related
    elif str(element.tag).endswith("ReadingType"):
        names = (
            "uom",
            "powerOfTenMultiplier",
            "flowDirection",
            "commodity",
            "accumulationBehaviour",
            "intervalLength",
        )
        feed.types[link or str(len(feed.types))] = _ReadingType(
            *(int(number_of(element, name, 0)) for name in names)
        )
    elif abs(offset := int(number_of(element, "tzOffset", 0))) <= 14 * 3600:
        feed.zone = fixed_zone(offset)
        shifts = (
            number_of(element, "dstOffset", 0)
            and text_of(element, "dstStartRule").upper() == _SECOND_SUNDAY_IN_MARCH
        )
        if shifts and offset % 3600 == 0 and offset // 3600 in _NORTH_AMERICA:
            feed.zone = ZoneInfo(f"America/{_NORTH_AMERICA[offset // 3600]}")


def _readings(block: Element) -> Floats:
    """Rows of start, duration and value."""
    count, *texts = (path(block) for path in _reading_paths(etree.QName(block).namespace))
    if all(len(column) == count for column in texts):
        with suppress(ValueError):  # the slow way below names the line
            table = np.array([list(map(float, column)) for column in texts]).T
            if (np.abs(table) < 1e15).all():
                return table
    rows = [
        (number_of(each, "start"), number_of(each, "duration", 0), number_of(each, "value", np.nan))
        for each in block.iter("{*}IntervalReading")
    ]
    return np.array(rows, np.float64)


@lru_cache(maxsize=8)
def _reading_paths(namespace: str | None) -> list[etree.XPath]:
    """How many readings a block has, then their starts, durations and values."""
    paths = ["count(*[local-name() = 'IntervalReading'])"]
    paths += [f"e:IntervalReading/{field}/text()" for field in _READING_FIELDS]
    if namespace is None:
        return [etree.XPath(path.replace("e:", ""), smart_strings=False) for path in paths]
    return [etree.XPath(path, namespaces={"e": namespace}, smart_strings=False) for path in paths]


def _reading_type(link: str, feed: _Feed) -> _ReadingType:
    if len(set(feed.types.values())) == 1:
        return next(iter(feed.types.values()))
    related = feed.related.get(link.removesuffix("/IntervalBlock")) or next(
        (links for links in feed.related.values() if link in links), []
    )
    for href in related:
        if href in feed.types:
            return feed.types[href]
    raise InputError(f"no ReadingType gives the unit of {quoted(link)}; download the whole feed")


def _channel(quantity: str, tables: dict[_ReadingType, Floats], job: Job) -> Channel:
    """The best kind of reading, and lesser ones for the times that it does not reach."""
    for kind, table in tables.items():
        table[:, 1] = np.where(table[:, 1] > 0, table[:, 1], kind.interval_s)
        if (
            abs(kind.power_of_ten) > 12
            or not 0 <= table[:, 0].min() <= table[:, :2].max() < _LAST_SECOND
        ):
            raise InputError("a reading's start, duration or multiplier is out of range")
    best, *others = sorted(
        tables,
        key=lambda k: (
            k.direction == _NET,
            k.unit != _WATT_HOURS,
            k.accumulation in _RUNNING_TOTALS,
            np.median(tables[k][:, 1]),
        ),
    )
    rows = tables[best] * [1, 1, 10.0**best.power_of_ten]
    for kind in others:
        table = tables[kind] * [1, 1, 10.0**kind.power_of_ten]
        same = (kind.unit, kind.direction, kind.accumulation) == (
            best.unit,
            best.direction,
            best.accumulation,
        )
        outside = (table[:, 0] + table[:, 1] <= rows[:, 0].min()) | (
            table[:, 0] >= (rows[:, 0] + rows[:, 1]).max()
        )
        if not (usable := outside & same & (table[:, 1] <= 3600)).all():
            job.note(
                "Left out readings that repeat others at another resolution or in another form."
            )
        rows = np.concatenate((rows, table[usable]))
    unit = parse_unit(job.options.unit or ("Wh" if best.unit == _WATT_HOURS else "W"))
    if unit.kind != "electric":
        raise InputError(f"{unit.name} is no unit for a meter's readings; check --unit")
    name = {_NET: "net readings", _REVERSE: "reverse readings"}.get(
        best.direction, "forward readings"
    )
    starts, durations = rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64)
    channel = Channel(
        quantity,
        name,
        starts,
        rows[:, 2] * unit.factor,
        "amount" if unit.per_step else "mean",
        durations,
    )
    hint = Meaning(certainty=EXACT, register=True)
    if (
        unit.per_step
        and (best.accumulation in _RUNNING_TOTALS or job.options.values)
        and is_register(channel, hint, job)
    ):
        channel.form, channel.seconds = "register", starts + durations
    total = ", as a running total" if channel.form == "register" else ""
    job.note(
        f"The {name} are {QUANTITIES[quantity]} in {unit.name} x 10^{best.power_of_ten}{total}."
    )
    return channel
