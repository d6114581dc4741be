"""Meter files that the operator uploads for a site. Their values overrule the VEN's."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np

from flexadr.adapters.files import ReadOptions, TimeTable, read_table_bytes
from flexadr.core.errors import InputError
from flexadr.core.reading import Point, Reading
from flexadr.core.signal import MAX_MAGNITUDE
from flexadr.core.timegrid import Floats
from flexadr.core.times import HOUR, format_duration, parse_zone
from flexadr.measurement.indicators.windows import Span, spans_of
from flexadr.vtn.errors import FieldError
from flexadr.vtn.services.context import Context
from flexadr.vtn.settlement import evidence
from flexadr.vtn.settlement.records import UPLOADED, Upload
from flexadr.vtn.store import accounts, readings, uploads, vens
from flexadr.vtn.store.database import Transaction

MAX_UNPACKED_BYTES = 100_000_000
MAX_READINGS = 500_000

_BESIDE_THE_METER = {
    "outdoor_c": (evidence.OUTDOOR, "celsius"),
    "indoor_c": (evidence.INDOOR, "celsius"),
    "pv_kw": (evidence.GENERATION, "kW"),
}


@dataclass(frozen=True, slots=True)
class _Column:
    point: Point
    readings: list[Reading]
    spans: list[Span]


class MeterFiles:
    def __init__(self, context: Context, on_upload: Callable[[str], None]) -> None:
        """`on_upload` hears the id of a VEN whose uploaded points have changed."""
        self._on_upload = on_upload
        self._clock, self._database = context.clock, context.database
        self._alarm = context.settlement_alarm
        self._one_at_a_time = asyncio.Lock()

    async def upload(
        self, name: str, content: bytes, file_name: str, options: ReadOptions
    ) -> Upload:
        """Store all of it or none. It replaces earlier uploads wherever it has a value."""
        now = self._clock.now()
        ven = await self._database.read(lambda each: vens.named(each, name, even_removed=True))
        settings = await self._database.read(lambda each: accounts.settings(each, ven.key))
        zone = options.timezone or (parse_zone(settings.timezone) if settings.timezone else None)
        options = replace(options, want="load_kw", timezone=zone, max_bytes=MAX_UNPACKED_BYTES)

        def read() -> tuple[TimeTable, list[_Column]]:
            table = read_table_bytes(content, file_name, options)
            return table, _columns(table, now)

        def store(transaction: Transaction) -> None:
            connection = transaction.connection
            if not {each.point for each in columns} <= {
                *uploads.points_of(connection, ven.key).values()
            }:
                transaction.after_commit(partial(self._on_upload, ven.id))
            for column in columns:
                key = uploads.put_point(connection, ven.key, column.point)
                uploads.erase(connection, ven.key, key, column.spans)
                readings.put(connection, ven.key, column.readings, now)
            self._settle_again(transaction, ven.key, table.grid.start, now)

        async with self._one_at_a_time:
            table, columns = await asyncio.to_thread(read)
            await self._database.write(store, sites=[ven.id])
        notes, count = list(table.notes), len(columns[0].readings)
        if not settings.timezone:
            notes.append("the site has no time zone, so its days are UTC's; see `flexadr site set`")
        grid, names = table.grid, [column.point.name for column in columns]
        step = format_duration(grid.step)
        return Upload(grid.start, grid.end, step, count, grid.count - count, names, notes)

    async def withdraw(self, name: str, start: datetime, end: datetime) -> int:
        """Take back what was uploaded for that time. Returns how many readings that was."""
        if end <= start:
            raise FieldError("end", "must be after the start")
        now = self._clock.now()

        def work(transaction: Transaction) -> int:
            connection = transaction.connection
            ven_key = vens.named(connection, name, even_removed=True).key
            self._settle_again(transaction, ven_key, start, now)
            return sum(
                uploads.erase(connection, ven_key, key, [(start, end)])
                for point, key in readings.point_keys(connection, ven_key).items()
                if point.startswith(UPLOADED)
            )

        return await self._database.write(work)

    def _settle_again(
        self, transaction: Transaction, ven_key: int, since: datetime, now: datetime
    ) -> None:
        if accounts.touch(transaction.connection, ven_key, since, now, now):
            transaction.after_commit(partial(self._alarm.set, now))


def _columns(table: TimeTable, now: datetime) -> list[_Column]:
    """The meter first. Raises `InputError` for a file that cannot be a site's meter."""
    grid = table.grid
    net_kw = table.series("load_kw").values - table.columns.get("export_kw", 0.0)
    found: list[tuple[str, str, Floats]] = [(evidence.METER, "kW", net_kw)]
    found += [
        (*as_, table.columns[key]) for key, as_ in _BESIDE_THE_METER.items() if key in table.columns
    ]
    count, read = sum(int(np.isfinite(each[2]).sum()) for each in found), np.isfinite(net_kw)
    if not read.any() or np.abs(net_kw[read]).max() > MAX_MAGNITUDE:
        raise InputError(f"{table.source}: it has no readings that a meter could have made")
    if grid.step > HOUR:
        raise InputError(
            f"{table.source}: settlement needs hourly or finer readings, "
            f"not steps of {format_duration(grid.step)}"
        )
    if count > MAX_READINGS:
        raise InputError(
            f"{table.source}: it has {count:,} values, and an upload takes {MAX_READINGS:,}; "
            "split it, or give --step 15m"
        )
    if (last := grid.time(int(np.flatnonzero(read)[-1]))) > now:
        raise InputError(
            f"{table.source}: it has readings up to {last:%Y-%m-%d %H:%M} UTC, which is yet to "
            "come; check --tz and --date-order"
        )
    columns = []
    for name, unit, values in found:
        known = np.isfinite(values)
        pairs = zip(np.flatnonzero(known).tolist(), values[known].tolist(), strict=True)
        rows = [Reading(name, grid.time(index), value, unit, grid.step) for index, value in pairs]
        if rows:
            point = Point(name, unit, grid.step, resource="upload")  # so never the VEN's meter
            columns.append(_Column(point, rows, spans_of(grid, known)))
    return columns
