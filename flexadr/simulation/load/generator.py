"""Offers the load on a fixed timetable, whether or not the server keeps up."""

import asyncio
import math
import time
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import aclosing
from datetime import UTC, datetime, timedelta
from functools import partial

from flexadr.core.errors import RefusedError
from flexadr.simulation.load import usage
from flexadr.simulation.load.operator import Operator
from flexadr.simulation.load.pool import Pool
from flexadr.simulation.load.records import Latency, Load, Outcome, Target
from flexadr.simulation.load.script import Script, Site, event_in, fault_in, unpacked
from flexadr.simulation.load.targets import offer_meter

_TICK_S = 0.002
_LAST_REPLIES_S = 15
_MAX_REPORTERS = 50
_MAX_OPEN_REQUESTS = 200_000
_DAYS_REPORTED = 365


async def generate(
    load: Load, target: Target, on_progress: Callable[[float], None] = lambda share: None
) -> Outcome:
    """Takes `load.seconds`, and at most 15 more for the last replies."""
    operator = Operator(target.url, target.token, target.tls)
    async with aclosing(Pool(target.url, load.connections, target.tls)) as pool:
        run = _Run(load, target, pool)
        await run.prepare()
        server_cpu_s, own_cpu_s = usage.cpu_s(target.pid), time.process_time()
        began_s = time.perf_counter()
        async with asyncio.TaskGroup() as tasks:
            making = tasks.create_task(run.make_event(operator)) if load.event else None
            await run.keep_timetable(on_progress)
            await run.await_last_replies()
    took_s, own_cpu_s = time.perf_counter() - began_s, time.process_time() - own_cpu_s
    used_s = None if server_cpu_s is None else (usage.cpu_s(target.pid) or 0) - server_cpu_s
    requests = sum(map(len, run.waits_s.values()))
    accepted_s = making.result() if making else None
    return Outcome(
        load,
        requests,
        {kind: Latency.of(each) for kind, each in sorted(run.waits_s.items())},
        dict(run.failures),
        Latency.of(run.lags_s),
        own_cpu_s / took_s,
        accepted_s,
        run.answered_by_s(0.5),
        run.answered_by_s(1),
        len(run.answered),
        0 if accepted_s is None else await operator.count_answers(target.group),
        target.start_s,
        used_s and used_s / took_s,
        run.cpu_before_event,
        used_s and 1000 * used_s / requests,
        usage.peak_mib(target.pid),
    )


class _Run:
    def __init__(self, load: Load, target: Target, pool: Pool) -> None:
        self._load, self._target, self._pool = load, target, pool
        self._script = Script(target.url, reconnect=load.reconnect)
        self._reporters: Sequence[tuple[Site, bytes]] = ()
        self._poll_kind = "poll"
        self._open: dict[int, tuple[str, float]] = {}
        self._serial = 0
        self.waits_s: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.lags_s = array("d")
        self.failures: Counter[str] = Counter()
        self.answered: dict[bytes, float] = {}
        self.cpu_before_event: float | None = None
        self._event_made_s = 0.0

    async def prepare(self) -> None:
        sites = self._target.sites[: _MAX_REPORTERS if self._load.reports else 0]
        self._reporters = [(s, await offer_meter(self._pool, self._script, s)) for s in sites]
        if not self._load.reconnect:  # no more than are soon used, or the server would close them
            await self._pool.warm_up(self._load.vens // self._load.poll_seconds)

    def answered_by_s(self, share: float) -> float | None:
        """How long after the request for the event that share of the VENs had answered it."""
        times_s, count = list(self.answered.values()), math.ceil(share * self._load.vens)
        return times_s[count - 1] - self._event_made_s if count <= len(times_s) else None

    async def make_event(self, operator: Operator) -> float | None:
        """Returns how long the VTN took to accept it, or None if it did not."""
        pid, wait_s = self._target.pid, self._load.event_at_s or self._load.seconds / 3
        before_s = usage.cpu_s(pid)
        await asyncio.sleep(wait_s)
        self.cpu_before_event = before_s and ((usage.cpu_s(pid) or 0) - before_s) / wait_s
        self._poll_kind, self._event_made_s = "poll after the event", time.perf_counter()
        try:
            await operator.make_event(self._target.group, urgent=self._load.urgent)
        except RefusedError as error:
            self.failures[str(error)] += 1
            return None
        return time.perf_counter() - self._event_made_s

    async def keep_timetable(self, on_progress: Callable[[float], None]) -> None:
        load, sites = self._load, self._target.sites
        gap_s, began_s = load.poll_seconds / len(sites), time.perf_counter()
        polls = reports = 0
        elapsed_s = 0.0
        while elapsed_s < load.seconds and not (
            load.event_at_s and len(self.answered) == load.vens
        ):
            elapsed_s = time.perf_counter() - began_s
            while (due_s := polls * gap_s) <= elapsed_s and due_s < load.seconds:
                self.lags_s.append(elapsed_s - due_s)
                self._poll(sites[polls % len(sites)], began_s + due_s)
                polls += 1
            while reports < min(elapsed_s, load.seconds) * load.reports:
                self._report(reports, began_s + reports / load.reports)
                reports += 1
            on_progress(min(1, elapsed_s / load.seconds))
            await asyncio.sleep(_TICK_S)

    async def await_last_replies(self) -> None:
        end_s = time.perf_counter() + _LAST_REPLIES_S
        while self._open and time.perf_counter() < end_s:
            await asyncio.sleep(10 * _TICK_S)
        for serial in list(self._open):
            self._close(serial, "no reply in time")

    def _poll(self, site: Site, due_s: float) -> None:
        self._send(self._poll_kind, site, self._script.poll(site), due_s)

    def _report(self, number: int, due_s: float) -> None:
        turn, place = divmod(number, len(self._reporters))
        site, request_id = self._reporters[place]
        day = datetime.now(UTC).date() - timedelta(days=1 + turn % _DAYS_REPORTED)
        self._send("report", site, self._script.report(site, request_id, day), due_s)

    def _send(self, kind: str, site: Site, request: bytes, due_s: float) -> None:
        if len(self._open) >= _MAX_OPEN_REQUESTS:
            self.failures["not sent, with too many waiting"] += 1
            return
        self._serial += 1
        self._open[self._serial] = (kind, due_s)
        self._pool.send(request, partial(self._hear, self._serial, site))

    def _hear(self, serial: int, site: Site, status: int, body: bytes) -> None:
        if serial not in self._open:
            return
        opening = unpacked(body)
        fault = fault_in(status, opening)
        kind = self._close(serial, fault)
        if fault:
            return
        if kind == "answer":  # a VEN polls until it has drained its queue
            self.answered.setdefault(site.ven_id, time.perf_counter())
            self._poll(site, time.perf_counter())
        elif event := event_in(opening):
            self._send("answer", site, self._script.answer(site, *event), time.perf_counter())

    def _close(self, serial: int, fault: str) -> str:
        kind, due_s = self._open.pop(serial)
        self.waits_s[kind].append(time.perf_counter() - due_s)
        if fault:
            self.failures[fault] += 1
        return kind
