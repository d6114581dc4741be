"""One feed: fetched, read, and laid over what it gave before."""

import asyncio
import hashlib
import logging
import re
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np

from flexadr.adapters.feeds.formats import MAX_BYTES, read_feed
from flexadr.adapters.feeds.pv import check_pvlib, pv_output
from flexadr.adapters.feeds.settings import FeedSettings
from flexadr.adapters.fetching import Fetcher
from flexadr.adapters.files.text import opened
from flexadr.adapters.stored_json import load_record, save_record
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, MINUTE, floor_time

log = logging.getLogger("flexadr.ven")

VERSION = 1
_STEP, _KEPT, _ASKED = 15 * MINUTE, 9 * DAY, 4 * DAY
_TIMEOUT_S = 60.0
_PERIOD = re.compile(r"\{(start|end)(?::([^{}]+))?\}")


class Source:
    """`columns` is replaced whole, so another thread may read it. With a `folder`, it outlasts a
    restart. Raises `InputError` for a missing extra or secret."""

    def __init__(self, feed: FeedSettings, zone: tzinfo, folder: Path | None) -> None:
        self.feed, self._zone = feed, zone
        try:
            self._fetcher = Fetcher(feed, _TIMEOUT_S, MAX_BYTES)
            if feed.arrays:
                check_pvlib()
        except InputError as error:
            raise InputError(f"feed {feed.name!r}: {error}") from None
        self.close = self._fetcher.close
        # What was kept under other settings may be in another unit, or for another place.
        meaning = feed.model_dump_json(
            exclude_defaults=True, exclude={"every", "token", "password", "username", "ca"}
        )
        self._mark = hashlib.sha256(meaning.encode()).hexdigest()[:16]
        name = hashlib.sha256(feed.name.encode()).hexdigest()[:16]
        self._path = folder / f"{name}.json" if folder else None
        self._seen: object = None
        self.columns = self._recall()

    async def refresh(self, now: datetime) -> None:
        """Raises `FlexadrError`, and then keeps what it had."""
        today = floor_time(now, DAY)
        if self.feed.file is not None:
            content = await asyncio.to_thread(_content, self.feed.file)
        else:
            edges = {"start": today - DAY, "end": today - DAY + _ASKED}
            url = _PERIOD.sub(
                lambda found: edges[found[1]].strftime(found[2] or "%Y%m%d%H%M"),
                self.feed.url or "",
            )
            content = await self._fetcher.fetch(url)
        if (seen := (today, hashlib.sha256(content).digest())) == self._seen:
            return
        grid = TimeGrid(today - DAY, _STEP, _KEPT // _STEP)
        fresh = await asyncio.to_thread(read_feed, content, self.feed, self._zone)
        self._merge(fresh, grid)
        try:
            if self.feed.arrays:
                self._merge({"pv_kw": await pv_output(fresh, self.feed, grid)}, grid)
            self._seen = seen
        finally:
            await self._keep()

    def reaches(self, name: str) -> datetime | None:
        """The end of a column's last value, if it has any."""
        series = self.columns[name]
        known = np.flatnonzero(np.isfinite(series.values))
        return series.grid.time(known[-1] + 1) if len(known) else None

    def _merge(self, fresh: dict[str, Series], grid: TimeGrid) -> None:
        merged = dict(self.columns)
        for name, series in fresh.items():
            values = series.on(grid)
            older = merged[name].on(grid) if name in merged else values
            merged[name] = Series(grid, np.where(np.isnan(values), older, values))
        self.columns = merged

    def _recall(self) -> dict[str, Series]:
        try:
            record = load_record(self._path, VERSION) if self._path else {}
            if record.get("mark") == self._mark:
                return {name: Series.from_record(each) for name, each in record["columns"].items()}
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning("feed %r starts afresh: %s", self.feed.name, error)
        return {}

    async def _keep(self) -> None:
        columns = {name: series.to_record() for name, series in self.columns.items()}
        try:
            if self._path is not None:
                record = {"mark": self._mark, "columns": columns}
                await asyncio.to_thread(save_record, self._path, VERSION, record)
        except OSError as error:
            log.error("cannot write %s: %s", self._path, error.strerror)


def _content(path: Path) -> bytes:
    try:
        with opened(path) as file:
            if len(content := file.read(MAX_BYTES + 1)) > MAX_BYTES:
                raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return content
