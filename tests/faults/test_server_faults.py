"""A VTN that is killed, loses its database or its disk, against its clients' own records."""

import asyncio
import os
import resource
import signal
from random import Random

import aiohttp

from tests.support.forked_vtn import BEARER, ForkedVtn
from tests.support.postgres import PASSWORD, QUICK, Cluster, cluster
from tests.support.receipts import Fleet, eventually
from tests.support.scraping import scraped
from tests.support.vtn_rig import NOON

UNLIMITED = ("--rate-limit", 0)


async def status_of(url, headers=None):
    async with aiohttp.ClientSession() as http, http.get(url, headers=headers) as reply:
        return reply.status


async def test_nothing_acknowledged_is_lost_or_doubled_by_fifty_sigkills_under_load(tmp_path):
    random = Random(1)
    with ForkedVtn(tmp_path / "vtn", *UNLIMITED) as first:
        async with Fleet(first.url) as fleet:
            first.kill()
            for _ in range(50):
                with ForkedVtn(tmp_path / "vtn", *UNLIMITED) as vtn:
                    fleet.url, wanted = vtn.url, fleet.done.total() + random.randint(1, 12)
                    broken = fleet.refused["broken"]
                    fleet.resume()
                    await fleet.until(lambda wanted=wanted: fleet.done.total() >= wanted)
                    await asyncio.sleep(random.uniform(0, 0.005))
                await fleet.until(lambda broken=broken: fleet.refused["broken"] > broken)
                await fleet.pause()
                assert vtn.status == -signal.SIGKILL and "Traceback" not in vtn.log
            with ForkedVtn(tmp_path / "vtn", *UNLIMITED) as last:
                fleet.url = last.url
                await fleet.check_store()
    assert len(fleet.done) == 5 and min(fleet.done.values()) >= 5


async def test_a_full_disk_refuses_writes_and_takes_them_again_without_a_restart(tmp_path):
    with ForkedVtn(tmp_path / "vtn", *UNLIMITED) as vtn:
        async with Fleet(vtn.url) as fleet:
            fleet.resume()
            await fleet.until_each_has_written()
            vtn.limit(resource.RLIMIT_FSIZE, (vtn.data / "vtn.db-wal").stat().st_size + 100_000)
            await fleet.until(lambda: fleet.refused[503] >= 20)
            await fleet.pause()
            await fleet.check_store()  # which also shows that it can still be read
            assert (await scraped(vtn.url))["failed_writes_total"] > 0
            vtn.limit(resource.RLIMIT_FSIZE, resource.RLIM_INFINITY)
            fleet.resume()
            await fleet.until_each_has_written()
            vtn.kill()
            await fleet.pause()
            with ForkedVtn(tmp_path / "vtn") as again:
                fleet.url = again.url
                await fleet.check_store()
    assert "the database failed" in vtn.log and "Traceback" not in vtn.log


async def test_postgresql_may_crash_and_be_restarted_under_load(tmp_path):
    # Without fsync a commit still reaches the system, so it outlasts the crash of the server.
    with (
        Cluster(QUICK) as own,
        ForkedVtn(tmp_path / "vtn", "--db", own.empty_database(), *UNLIMITED) as vtn,
    ):

        async def is_not_ready():
            return await status_of(f"{vtn.url}/readyz") == 503

        async with Fleet(vtn.url) as fleet:
            fleet.resume()
            for crash in (True, False):
                await fleet.until_each_has_written()
                await asyncio.to_thread(own.stop, crash=crash)
                await eventually(is_not_ready)
                assert await status_of(f"{vtn.url}/healthz") == 200
                assert (await scraped(vtn.url))["workers_ready"] == 0
                await asyncio.to_thread(own.start)
            await fleet.until_each_has_written()
            await fleet.pause()
            await fleet.check_store()
        assert await status_of(f"{vtn.url}/readyz") == 200
    assert fleet.refused[503] and not fleet.refused["broken"]
    assert PASSWORD not in vtn.log and "Traceback" not in vtn.log


async def test_workers_may_be_killed_under_load_and_the_counters_never_fall(tmp_path):
    options = ("--db", cluster().database(NOON), "--workers", 2, *UNLIMITED)
    with ForkedVtn(tmp_path / "vtn", *options) as vtn:
        async with Fleet(vtn.url) as fleet:
            fleet.resume()
            counts = []
            for pid in vtn.workers:  # so one of them has the lead
                await fleet.until_each_has_written()
                os.kill(pid, signal.SIGKILL)
                counts.append((await scraped(vtn.url))["http_requests_total openadr2 ok"])
            await fleet.until_each_has_written()
            await fleet.pause()
            await fleet.check_store()

        async def is_whole():
            await asyncio.sleep(0.2)
            found = await scraped(vtn.url)
            counts.append(found["http_requests_total openadr2 ok"])
            wanted = {"workers_ready": 2, "workers_leading": 1, "worker_starts_total": 4}
            return wanted.items() <= found.items()

        await eventually(is_whole)
        assert counts == sorted(counts)

        before = (await scraped(vtn.url))["http_requests_total api refused"]
        await asyncio.gather(*(status_of(f"{vtn.url}/api/v1/none", BEARER) for _ in range(20)))
        await asyncio.sleep(1.2)

        async def has_counted_each_once():
            return (await scraped(vtn.url))["http_requests_total api refused"] == before + 20

        await eventually(has_counted_each_once)
