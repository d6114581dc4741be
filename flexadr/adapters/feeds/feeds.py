"""A site's feeds together, kept fresh in the background."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Self

import numpy as np

from flexadr.adapters.feeds.settings import FeedSettings
from flexadr.adapters.feeds.source import Source
from flexadr.core.clock import Clock
from flexadr.core.errors import FlexadrError, InputError
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import MINUTE

log = logging.getLogger("flexadr.ven")

_FIRST_FETCH_S = 10.0


class Feeds:
    """Runs for the length of an `async with` block. A call never waits, and gives NaN where no
    feed has a value. A later feed wins over an earlier one, and any over `beneath`."""

    def __init__(
        self,
        feeds: Sequence[FeedSettings],
        zone: tzinfo,
        clock: Clock,
        folder: Path | None = None,
        beneath: Callable[[TimeGrid], Mapping[str, Floats]] | None = None,
    ) -> None:
        self._clock, self._beneath = clock, beneath
        self.sources = [Source(feed, zone, folder) for feed in feeds]
        self._tasks: list[asyncio.Task[None]] = []

    def __call__(self, grid: TimeGrid) -> Mapping[str, Floats]:
        columns = dict(self._beneath(grid)) if self._beneath else {}
        for source in self.sources:
            for name, series in source.columns.items():
                values = series.on(grid)
                columns[name] = np.where(np.isnan(values), columns.get(name, values), values)
        return columns

    async def __aenter__(self) -> Self:
        """Waits a little for feeds of which nothing is kept. Raises `InputError` for such a
        feed's file that cannot be used."""
        for source in self.sources:
            if source.feed.file is not None and not source.columns:
                try:
                    await source.refresh(self._clock.now())
                except InputError as error:
                    raise InputError(f"feed {source.feed.name!r}: {error}") from None
        waits = []
        for source in self.sources:
            tried = asyncio.get_running_loop().create_future()
            waits += [] if source.columns else [tried]
            work = self._keep_fresh(source, tried)
            self._tasks.append(self._clock.start(work, f"feed {source.feed.name}"))
        if waits:
            await asyncio.wait(waits, timeout=_FIRST_FETCH_S)
        return self

    async def __aexit__(self, *error: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for source in self.sources:
            await source.close()

    async def _keep_fresh(self, source: Source, tried: asyncio.Future[None]) -> None:
        feed, told, retry = source.feed, "", MINUTE
        while True:
            now, wait = self._clock.now(), feed.period
            try:
                await source.refresh(now)
                trouble, retry = run_out(source, now), MINUTE
            except Exception as error:  # a feed's fault must not end its refreshing
                cause = str(error) if isinstance(error, FlexadrError) else repr(error)
                trouble = f"{cause}; keeping the last good values"
                wait, retry = min(retry, wait), min(2 * retry, wait)
            if trouble != told:
                level = logging.WARNING if trouble else logging.INFO
                log.log(level, "feed %r: %s", feed.name, trouble or "it works again")
            told = trouble
            if not tried.done():
                tried.set_result(None)
            await self._clock.sleep(wait)


def run_out(source: Source, now: datetime) -> str:
    """Words for the columns that say nothing of the future; empty if there are none."""
    ended = [name for name in source.columns if (source.reaches(name) or now) <= now]
    return f"it says nothing of the coming hours' {', '.join(ended)}" if ended else ""
