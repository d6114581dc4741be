"""The connection's exchange by quarter hour, in a file that `flexadr community settle` reads."""

import logging
import math
import os
from collections.abc import Mapping
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from flexadr.core.times import EPOCH, HOUR, floor_time, parse_time
from flexadr.portfolio.community.description import PERIOD

log = logging.getLogger("flexadr.ven")

_HEADER = b"timestamp,load_kw,export_kw\n"
_LEAST_SEEN = 0.9 * (PERIOD / HOUR)
_TAIL_BYTES = 200


class MeterLog:
    """A quarter hour of which over a tenth was not seen gets no row, and so stays unsettled."""

    def __init__(self, path: Path, zone: tzinfo) -> None:
        self._path, self._zone = path, zone
        self._start, self._kwh, self._seen_h = EPOCH, 0.0, 0.0
        self._counted_until = EPOCH
        self._rows: dict[datetime, float] = {}

    def add(self, start: datetime, end: datetime, mean_kw: float) -> None:
        """NaN is for a power that is not known. Time that has been counted is not counted again."""
        if end < self._counted_until - PERIOD:  # the host's clock has been set far back
            self._start, self._counted_until, self._seen_h = EPOCH, EPOCH, 0.0
        start = max(start, self._counted_until) if math.isfinite(mean_kw) else end
        while True:
            if start >= self._start + PERIOD:
                if self._seen_h >= _LEAST_SEEN:
                    self._rows[self._start] = self._kwh / self._seen_h
                self._start, self._kwh, self._seen_h = floor_time(start, PERIOD), 0.0, 0.0
            if start >= end:
                return
            until = self._counted_until = min(end, self._start + PERIOD)
            self._kwh += mean_kw * ((until - start) / HOUR)
            self._seen_h += (until - start) / HOUR
            start = until

    def flush(self) -> None:
        """Raises `OSError`, and then keeps the rows for the next call."""
        if not self._rows:
            return
        with self._path.open("a+b") as file:
            first = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            whole = file.read().rpartition(b"\n")[0]
            # A row that a power cut has torn would be read as another number.
            file.truncate(first + len(whole) + bool(whole))
            if not first + len(whole):
                file.write(_HEADER)
            last = _time_of(whole.rpartition(b"\n")[2])
            for start, kw in self._rows.items():
                stamp = start.astimezone(self._zone).isoformat(timespec="minutes")
                if start <= last:
                    log.warning("%s is already past %s; check the clock", self._path, stamp)
                else:
                    file.write(f"{stamp},{max(kw, 0):z.3f},{max(-kw, 0):z.3f}\n".encode())
            file.flush()
            os.fsync(file.fileno())
        self._rows.clear()

    def memory(self) -> dict[str, Any]:
        """The quarter hour that is under way."""
        return {
            "until": self._counted_until.isoformat(),
            "start": self._start.isoformat(),
            "kwh": self._kwh,
            "seen_h": self._seen_h,
        }

    def recall(self, memory: Mapping[str, Any], now: datetime) -> None:
        """What lies in the future was counted by a clock that was wrong, and is dropped."""
        if (until := parse_time(memory["until"])) <= now:
            self._counted_until, self._start = until, parse_time(memory["start"])
            self._kwh, self._seen_h = float(memory["kwh"]), float(memory["seen_h"])


def _time_of(row: bytes) -> datetime:
    try:
        return datetime.fromisoformat(row.partition(b",")[0].decode()).astimezone(EPOCH.tzinfo)
    except ValueError:
        return EPOCH
