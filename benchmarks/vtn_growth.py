"""Whether server CPU per request stays flat as VENs and readings grow, and what TLS adds. Linux.

    python benchmarks/vtn_growth.py [--rounds N]

All the servers run side by side and take turns, 20 requests at a time from VENs picked at random.
"""

import argparse
import asyncio
import os
import random
import statistics
from contextlib import AsyncExitStack, aclosing
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count

from sqlalchemy import Connection

from flexadr.cli.output import print_table, tell
from flexadr.simulation.load.operator import Operator
from flexadr.simulation.load.own_vtn import own_vtn
from flexadr.simulation.load.pool import Pool
from flexadr.simulation.load.records import Target
from flexadr.simulation.load.script import Script, event_in, fault_in, unpacked
from flexadr.simulation.load.targets import offer_meter
from flexadr.simulation.load.usage import cpu_s

AT_ONCE, SAMPLE, REPORTERS = 20, 200, 40
CASES = (  # VENs, stored readings, TLS
    (1_000, 300_000, False),
    (10_000, 300_000, False),
    (100_000, 300_000, False),
    (1_000, 3_000_000, False),
    (1_000, 300_000, True),
)
FILL = """
WITH RECURSIVE each(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM each WHERE n + 1 < :readings)
INSERT INTO readings (ven_key, time, point_key, value, unit, duration, received_at)
SELECT 1 + n / :share, :now - 900000000 * (:share - n % :share), 0, n, 'kW', 900000000, :now
FROM each
"""


def fill(vens: int, readings: int, connection: Connection) -> None:
    now_us = int(datetime.now(UTC).timestamp() * 1e6)
    connection.exec_driver_sql(
        FILL, {"readings": readings, "share": readings // vens, "now": now_us}
    )


class Case:
    def __init__(self, target: Target, pool: Pool) -> None:
        self.target, self.pool, self.script = target, pool, Script(target.url)
        self.costs: dict[str, list[float]] = {}
        self.sites = random.Random(1).sample(target.sites, 1000)
        self.days = count(1)

    async def time(self, kind: str, requests: list[bytes]) -> None:
        before_s = cpu_s(self.target.pid)
        for first in range(0, len(requests), AT_ONCE):
            some = map(self.pool.exchange, requests[first : first + AT_ONCE])
            for status, body in await asyncio.gather(*some):
                assert not fault_in(status, unpacked(body)), (status, unpacked(body))
                assert kind != "event" or event_in(unpacked(body))
        used_ms = 1000 * (cpu_s(self.target.pid) - before_s)
        self.costs.setdefault(kind, []).append(used_ms / len(requests))

    async def poll(self, turn: int) -> None:
        polls = list(map(self.script.poll, self.sites[turn * SAMPLE :][:SAMPLE]))
        await self.time("first poll", polls)
        await self.time("idle poll", polls * 3)
        closing = Script(self.target.url, reconnect=True)
        polls = list(map(closing.poll, self.sites[:60]))
        await self.time("", polls)
        await self.time("poll, reconnecting", polls)

    async def take_event(self, turn: int) -> None:
        sites, script = self.sites[turn * SAMPLE :][:SAMPLE], self.script
        await self.time("event", list(map(script.poll, sites)))
        event_id = self.target.group.encode()
        await self.time("answer", [script.answer(site, event_id, b"0") for site in sites])

    async def report(self, turn: int) -> None:
        sites = self.sites[turn * REPORTERS :][:REPORTERS]
        asked = await asyncio.gather(*(offer_meter(self.pool, self.script, s) for s in sites))
        day = datetime.now(UTC).date() + timedelta(next(self.days))
        pairs = zip(sites, asked, strict=True)
        await self.time("report", [self.script.report(*pair, day) for pair in pairs])


async def main(rounds: int) -> None:
    async with AsyncExitStack() as stack:
        cases = []
        for vens, readings, tls in CASES:
            tell(f"Starting a VTN with {vens:,} VENs and {readings:,} readings")
            vtn = own_vtn(vens, tls=tls, fill=partial(fill, vens, readings))
            target = await stack.enter_async_context(vtn)
            pool = Pool(target.url, AT_ONCE, target.tls)
            cases.append(Case(target, await stack.enter_async_context(aclosing(pool))))
        for step in (Case.poll, Case.take_event, Case.report):
            if step is Case.take_event:
                for target in (case.target for case in cases):
                    operator = Operator(target.url, target.token, target.tls)
                    await operator.make_event(target.group, urgent=True)
                await asyncio.sleep(6)  # until it is listed for all
            for turn in range(rounds):
                for case in cases:
                    await step(case, turn)
    kinds = [kind for kind in cases[0].costs if kind]
    rows = [
        (
            *(f"{vens:,}", f"{readings:,}", "yes" if tls else "no"),
            *(f"{statistics.median(case.costs[kind]):.3f}" for kind in kinds),
        )
        for (vens, readings, tls), case in zip(CASES, cases, strict=True)
    ]
    print_table(("VENs", "readings", "TLS", *kinds), rows)
    print(f"ms of server CPU a request; load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5, choices=range(1, 6))
    asyncio.run(main(parser.parse_args().rounds))
