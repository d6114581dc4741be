"""Where one server's workers put their figures, so that any of them can answer for all.

It is memory that they inherit, and so works without the database. A worker that replaces another
goes on with its counters, so the sums never fall while the server runs.
"""

import mmap
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO

from flexadr.core.errors import FlexadrError
from flexadr.vtn.monitoring.series import COUNTED, GAUGED, Series

MAX_ROWS = 256
_STALE_S = 15
_COLUMNS = {series: place for place, series in enumerate((*COUNTED, *GAUGED), start=1)}
_WIDTH = len(_COLUMNS) + 1  # the first says when the row was written
_CELL_BYTES = 8


class Board:
    def __init__(self) -> None:
        self._cells = memoryview(bytearray(_WIDTH * _CELL_BYTES)).cast("d")
        self._locks: IO[bytes] | None = None
        self._start = 0
        self._posted: Mapping[Series, float] = {}

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Among the processes that are forked within the block."""
        alone = self._cells
        with tempfile.TemporaryFile() as locks:
            self._cells = memoryview(mmap.mmap(-1, MAX_ROWS * _WIDTH * _CELL_BYTES)).cast("d")
            self._locks = locks
            try:
                yield
            finally:
                self._cells, self._locks = alone, None

    def take_row(self) -> None:
        """The first that no living process has. The system frees it however this one ends."""
        self._posted = {}
        if self._locks is None:
            return
        import fcntl

        for row in range(MAX_ROWS):
            with suppress(BlockingIOError, PermissionError):
                fcntl.lockf(self._locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, row)
                self._start = row * _WIDTH
                return
        raise FlexadrError(f"a server has at most {MAX_ROWS} workers")

    def post(self, counts: Mapping[Series, float], gauges: Mapping[Series, float]) -> None:
        """`counts` are this worker's since it took its row."""
        cells, start = self._cells, self._start
        for series, count in counts.items():
            cells[start + _COLUMNS[series]] += count - self._posted.get(series, 0)
        for series, value in gauges.items():
            cells[start + _COLUMNS[series]] = value
        cells[start], self._posted = time.monotonic(), counts

    def totals(self) -> dict[Series, float]:
        """Of all the workers that there have been."""
        return {series: sum(self._cells[_COLUMNS[series] :: _WIDTH]) for series in COUNTED}

    def gauges(self) -> dict[Series, list[float]]:
        """Of each worker that has posted lately."""
        since = max(0.0, time.monotonic() - _STALE_S)
        starts = [at for at in range(0, len(self._cells), _WIDTH) if self._cells[at] > since]
        return {each: [self._cells[at + _COLUMNS[each]] for at in starts] for each in GAUGED}
