"""EnergyPlus in a process of its own, stepped a quarter of an hour at a time."""

import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.core.times import MINUTE

STEP = 15 * MINUTE
_SHOWN_ERRORS, _SHOWN_CHARACTERS = 3, 300


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """A row for each quarter hour. Powers and weather are means; the rest have a column for each
    zone, and hold at the quarter's end."""

    meter_kw: Floats
    plant_kw: Floats
    outdoor_c: Floats
    dew_point_c: Floats
    solar_w_m2: Floats
    indoor_c: Floats
    people: Floats
    cooling_setpoint_c: Floats

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> "Trace":
        table = np.array(rows)
        indoor_c, people, cooling_c, _ = np.split(table[:, 5:], 4, axis=1)
        meter_kw, plant_kw, outdoor_c, dew_c, solar_w_m2 = table[:, :5].T
        return cls(meter_kw, plant_kw, outdoor_c, dew_c, solar_w_m2, indoor_c, people, cooling_c)


class Engine:
    """`rows` has every quarter so far, as `Trace.of` takes them. The first is run at the start.

    Any call raises `InputError`, with EnergyPlus's own words, if EnergyPlus has given up.
    """

    def __init__(self, line: Connection, zones: Sequence[str], folder: Path) -> None:
        self.zones, self._line, self._folder = zones, line, folder
        self.rows: list[list[float]] = []
        self.areas_m2: Sequence[float] = ()
        self.summer_time = False

    def run(self, quarters: int, cooling_c: Mapping[str, float] | None = None) -> None:
        """With those cooling setpoints; the other zones follow their own schedules."""
        self.start_run(quarters, cooling_c)
        self.finish_run()

    def start_run(self, quarters: int, cooling_c: Mapping[str, float] | None = None) -> None:
        self._send("run", quarters, [(cooling_c or {}).get(zone) for zone in self.zones])

    def finish_run(self) -> None:
        self.rows += self._receive()

    @contextmanager
    def branch(self) -> Iterator[None]:
        """Whatever is run within the block is undone at its end."""
        count = len(self.rows)
        self._send("branch")
        yield
        self._send("return")
        self._receive()
        del self.rows[count:]

    def _begin(self, spare: Connection) -> "Engine":
        """Waits for sizing and warm-up. Returns a twin that runs on by itself."""
        facts = self._receive()
        if not facts["has_plant"]:
            raise InputError(
                "the model has no electric heating, cooling or fans, so no setpoint can move its "
                "meter; ideal loads and district cooling use no electricity"
            )
        self.areas_m2, self.summer_time = facts["areas_m2"], facts["summer_time"]
        self.finish_run()
        self._send("twin")
        twin = Engine(spare, self.zones, self._folder)
        twin.rows = list(self.rows)
        return twin

    def _send(self, *order: object) -> None:
        try:
            self._line.send_bytes(json.dumps(order).encode())
        except OSError:
            raise self._failure() from None

    def _receive(self) -> Any:
        try:
            return json.loads(self._line.recv_bytes())
        except (EOFError, OSError):
            raise self._failure() from None

    def _failure(self) -> InputError:
        lines: list[str] = []
        with suppress(OSError):
            lines = (self._folder / "eplusout.err").read_text(errors="replace").splitlines()
        grave = [
            line.rpartition("** ")[2].strip()[:_SHOWN_CHARACTERS]
            for line in lines
            if "** Severe" in line or "**  Fatal" in line
        ]
        last_words = (self._folder / "output.txt").read_text(errors="replace").splitlines()[-1:]
        said = " | ".join(grave[:_SHOWN_ERRORS] or last_words) or "it gave no reason"
        return InputError(f"EnergyPlus stopped: {said}; check that the model runs by itself")


@contextmanager
def started(model: str, zones: Sequence[str], weather: bytes) -> Iterator[tuple[Engine, Engine]]:
    """Two engines in the same state, from the contents of an IDF and an EPW file."""
    with TemporaryDirectory(prefix="flexadr-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "in.idf").write_text(model, encoding="utf-8")
        (folder / "in.epw").write_bytes(weather)
        ours, theirs = zip(socket.socketpair(), socket.socketpair(), strict=True)
        lines = [each.fileno() for each in theirs]
        job = {"folder": name, "model": "in.idf", "weather": "in.epw", "lines": lines}
        (folder / "job.json").write_text(json.dumps(job | {"zones": list(zones)}))
        with (folder / "output.txt").open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("worker.py")), "job.json"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=lines,
                process_group=0,
            )
        for each in theirs:
            each.close()
        try:
            with Connection(ours[0].detach()) as line, Connection(ours[1].detach()) as spare:
                engine = Engine(line, zones, folder)
                yield engine, engine._begin(spare)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
