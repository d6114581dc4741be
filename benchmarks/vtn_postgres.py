"""What a made-up fleet costs on PostgreSQL: on the worker that serves it, on one that only follows
the changes, and in the database. Needs Linux and PostgreSQL's server programs.

It starts its own PostgreSQL, which waits for the disk, and two workers, all on loopback.
"""

import argparse
import asyncio
import os
import re
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, aclosing
from datetime import UTC, datetime
from pathlib import Path
from types import ModuleType

from flexadr.core.times import DAY
from flexadr.simulation.load import usage
from flexadr.simulation.load.operator import Operator
from flexadr.simulation.load.pool import Pool
from flexadr.simulation.load.script import VALUES, Script, event_in, fault_in, unpacked
from flexadr.simulation.load.seeding import GROUP, seed
from flexadr.simulation.load.targets import offer_meter
from flexadr.vtn.folder import DataFolder
from flexadr.vtn.safekeeping.backups import back_up, move

# A test peer installs a package named `tests`, which would hide ours.
sys.modules["tests"] = ModuleType("tests")
sys.modules["tests"].__path__ = [str(Path(__file__).parents[1] / "tests")]
from tests.support.postgres import Cluster  # noqa: E402
from tests.support.vtn_process import serving  # noqa: E402

TOKEN = "made-up"
REQUESTS, REPORTERS, DAYS = 2000, 100, 6
LEADERS = "SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = 2"
SIZE = (
    "SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND relname ~ '{}'"
)


def resident_mib(pid):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def family_cpu_s(pid):
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return sum(usage.cpu_s(each) or 0 for each in (pid, *children))


class Bench:
    def __init__(self, cluster, db, workers, sites):
        self.cluster, self.db, self.sites = cluster, db, sites
        self.processes, urls = zip(*workers, strict=True)
        self.script, self.operator = Script(urls[0]), Operator(urls[0], TOKEN, None)
        self.served, self.other = (Pool(url, 200) for url in urls)

    def cpu_s(self):
        return [family_cpu_s(each.pid) for each in (*self.processes, self.cluster.process)]

    async def costed(self, what, count, work):
        before = self.cpu_s()
        result = await work
        await asyncio.sleep(0.5)
        spent = (1000 * (b - a) / count for a, b in zip(before, self.cpu_s(), strict=True))
        print(f"{what:<44}", *(f"{each:>10.3f}" for each in spent))
        return result

    async def paced(self, requests, rate):
        """The replies' openings."""
        began_s, replies = time.perf_counter(), []
        for number, request in enumerate(requests):
            if (ahead_s := began_s + number / rate - time.perf_counter()) > 0:
                await asyncio.sleep(ahead_s)
            replies.append(asyncio.ensure_future(self.served.exchange(request)))
        openings = [(status, unpacked(body)) for status, body in await asyncio.gather(*replies)]
        assert not any(fault_in(*each) for each in openings)
        return [opening for _, opening in openings]

    async def costs(self):
        script, some = self.script, self.sites[:REQUESTS]
        polls = [script.poll(site) for site in some]
        await self.paced(polls, 1000)
        print(f"{'CPU, in ms':<44}    serving  following PostgreSQL")
        await self.costed("a second without requests", 3.5, asyncio.sleep(3))
        await self.costed("an idle poll, at 2,000/s", 3 * len(some), self.paced(3 * polls, 2000))
        began_s = time.perf_counter()
        await self.costed("an event for all, per VEN", len(self.sites), self.make_event())
        print(f"  accepted in {self.accepted_at_s - began_s:.2f} s")
        sent = await self.costed("a poll that gets it, at 500/s", len(some), self.paced(polls, 500))
        answers = [script.answer(s, *event_in(each)) for s, each in zip(some, sent, strict=True)]
        await self.costed("an answer, at 500/s", len(some), self.paced(answers, 500))
        assert await self.operator.count_answers(GROUP) == len(some)
        offers = [(s, await offer_meter(self.served, script, s)) for s in some[:REPORTERS]]
        days = [(datetime.now(UTC) - back * DAY).date() for back in range(1, DAYS + 1)]
        reports = [script.report(*offer, day) for day in days for offer in offers]
        before = self.cluster.run(SIZE.format("^readings_"), self.db)[0][0]
        await self.costed("a 96-value report, at 50/s", len(reports), self.paced(reports, 50))
        grown = self.cluster.run(SIZE.format("^readings_"), self.db)[0][0] - before
        print(f"on disk, a reading with its index: {grown / len(reports) / VALUES:.0f} bytes")

    async def make_event(self):
        await self.operator.make_event(GROUP, urgent=True)
        self.accepted_at_s = time.perf_counter()
        await asyncio.sleep(1 + len(self.sites) / 50_000)  # it is listed a little at a time

    async def until(self, pool, site, is_wanted):
        began_s = time.perf_counter()
        while not is_wanted(*await pool.exchange(self.script.poll(site))):
            assert time.perf_counter() - began_s < 120
            await asyncio.sleep(0.002)
        return time.perf_counter() - began_s

    async def delays(self):
        waits_s, signals = [], [{"kind": "simple", "step": "1h", "values": [1]}]
        for number in range(REPORTERS, REPORTERS + 20):
            body = {"vens": [f"load-{number:07d}"], "start": "now", "signals": signals}
            began_s = time.perf_counter()
            await asyncio.gather(
                self.operator.call("POST", "events", body),
                self.until(self.other, self.sites[number], lambda _, b: event_in(unpacked(b))),
            )
            waits_s.append(time.perf_counter() - began_s)
        median_s, most_s = statistics.median(waits_s), max(waits_s)
        print(f"from posting an event to a poll elsewhere: {median_s:.3f} s, at most {most_s:.3f}")
        leaders, began_s = self.cluster.run(LEADERS), time.perf_counter()
        self.processes[0].kill()
        while self.cluster.run(LEADERS) in (leaders, []):
            await asyncio.sleep(0.02)
        print(f"from SIGKILL of the lead to another's: {time.perf_counter() - began_s:.2f} s")
        cpu_s = family_cpu_s(self.processes[1].pid)
        self.cluster.cut_off(self.db)
        await self.until(self.other, self.sites[0], lambda status, _: status == 503)
        took_s = await self.until(self.other, self.sites[0], lambda status, _: status == 200)
        cpu_s = family_cpu_s(self.processes[1].pid) - cpu_s
        print(f"from losing the database to serving again: {took_s:.2f} s ({cpu_s:.2f} s of CPU)")


def copied(what, copy):
    began_s, cpu_s = time.perf_counter(), time.process_time()
    rows = sum(copy(datetime.now(UTC), lambda share: None).rows.values())
    took_s, cpu_s = time.perf_counter() - began_s, time.process_time() - cpu_s
    print(f"{what}: {rows:,} rows in {took_s:.1f} s ({cpu_s:.1f} s of the command's CPU)")


async def main(count):
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="flexadr-bench-")))
        cluster, folder = stack.enter_context(Cluster({})), DataFolder(path / "vtn")

        def worker(db):
            options = ("--db", db, "--rate-limit", "0", "--poll-seconds", "600")
            return serving(folder.path, *options, env={"FLEXADR_TOKEN": TOKEN})

        sites, db = await seed(folder.path, count, TOKEN, bool), cluster.empty_database()
        copied("the move", lambda *rest: move(folder, None, db, *rest))
        with worker(cluster.empty_database()) as (process, _):
            empty_mib = resident_mib(process.pid)
        bench = Bench(cluster, db, [stack.enter_context(worker(db)) for _ in range(2)], sites)
        async with aclosing(bench.served), aclosing(bench.other):
            await bench.costs()
            held_mib = resident_mib(bench.processes[1].pid)
            each_kib = (held_mib - empty_mib) * 1024 / count
            print(f"a worker: {held_mib:.0f} MiB, {empty_mib:.0f} empty, {each_kib:.1f} KiB a VEN")
            size = cluster.run(SIZE.format("^recipients$"), db)[0][0]
            print(f"on disk, an event's recipient: {size / count:.0f} bytes")
            await bench.delays()
        copied("a backup", lambda *rest: back_up(folder, db, path / "backup", TOKEN, *rest))
        print(f"load average: {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vens", type=int, default=50_000)
    asyncio.run(main(max(REQUESTS, parser.parse_args().vens)))
