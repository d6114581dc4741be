"""A forecast file that some other program keeps up to date."""

import logging
from collections.abc import Mapping
from datetime import tzinfo
from pathlib import Path

from flexadr.adapters.files import ReadOptions, read_table
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid

log = logging.getLogger("flexadr.ven")


class WatchedFile:
    """Read again when it changes. Only the first read can fail; later the last good one is kept."""

    def __init__(self, path: Path, timezone: tzinfo) -> None:
        self._path, self._options = path, ReadOptions(timezone=timezone)
        self._seen = self._stamp()
        self._table = read_table(path, self._options)
        self._has_run_out = False

    def __call__(self, grid: TimeGrid) -> Mapping[str, Floats]:
        if (stamp := self._stamp()) != self._seen:
            self._seen = stamp
            try:
                self._table = read_table(self._path, self._options)
            except InputError as error:
                log.warning("keeping the last forecast: %s", error)
        table = self._table
        has_run_out = not table.grid.overlap(grid.start, grid.end).any()
        if has_run_out and not self._has_run_out:
            log.warning("%s says nothing of the coming hours; forecasting from history", self._path)
        self._has_run_out = has_run_out
        return {name: table.series(name).on(grid) for name in table.columns}

    def _stamp(self) -> tuple[int, int] | None:
        try:
            found = self._path.stat()
        except OSError:
            return None
        return found.st_mtime_ns, found.st_size
