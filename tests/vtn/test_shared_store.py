"""Two workers' transactions on one PostgreSQL, without the services."""

import asyncio
import threading
from functools import partial

import pytest
from sqlalchemy import text

from flexadr.vtn.errors import StorageError
from flexadr.vtn.store import vens
from tests.support.postgres import cluster, joined
from tests.support.vtn_rig import NOON


class Memory(list):
    __hash__ = object.__hash__

    def note(self, value):
        self.append(value)


def enrol(transaction):
    for name in "ab":
        blank = dict.fromkeys(("secret_hash", "protocol"), "") | {"registration_id": "0"}
        ids = dict.fromkeys(("id", "name", "client_id"), name)
        vens.add(transaction.connection, **blank, **ids, enrolled_at=NOON, removed=False)


@pytest.fixture
async def pair():
    url = cluster().database(NOON)
    async with joined(url) as first, joined(url) as second:
        for each in (first, second):
            each.url, each.memory = url, Memory()
            each.peers.share("note", each.memory.note, int)
        await first.write(enrol)
        yield first, second


def count_up(worker, transaction):
    run = transaction.connection.execute
    value = int(run(text("SELECT registration_id FROM vens WHERE id = 'a'")).scalar()) + 1
    run(text(f"UPDATE vens SET registration_id = '{value}' WHERE id = 'a'"))
    transaction.after_commit(partial(worker.memory.note, value))


async def test_no_update_is_lost_and_every_worker_sees_them_in_one_order(pair):
    async def keep_counting(worker, sites):
        for _ in range(10):
            await worker.write(partial(count_up, worker), sites=sites)

    scopes = (None, ["a"], ["b", "a"])
    await asyncio.gather(*(keep_counting(worker, sites) for worker in pair for sites in scopes))
    for worker in pair:
        await worker.peers.catch_up()
        assert worker.memory == list(range(1, 61))


async def test_a_site_does_not_wait_for_another_and_a_late_commit_is_not_missed(pair):
    first, second = pair
    has_key, may_commit, append = threading.Event(), threading.Event(), first.peers.append

    def append_slowly(*arguments):
        key = append(*arguments)
        has_key.set()
        may_commit.wait(30)
        return key

    first.peers.append = append_slowly
    early = asyncio.create_task(first.write(partial(count_up, first), sites=["a"]))
    await asyncio.to_thread(has_key.wait, 30)
    await second.write(lambda t: t.after_commit(partial(second.memory.note, 99)), sites=["b"])
    assert second.memory == [99]

    def for_all(transaction):
        transaction.exclude_all()
        return may_commit.is_set()

    widened = asyncio.create_task(second.write(for_all, sites=["b"]))
    await asyncio.wait([widened], timeout=0.2)
    may_commit.set()
    assert await asyncio.gather(early, widened) == [None, True]
    await second.peers.catch_up()
    assert second.memory == [99, 1]


async def test_a_write_that_must_exclude_all_is_stored_once_and_so_are_those_beside_it(pair):
    worker = pair[0]

    def widening(transaction):
        count_up(worker, transaction)
        transaction.exclude_all()

    works = (partial(count_up, worker), widening, partial(count_up, worker))
    await asyncio.gather(*(worker.write(each, sites=["a"]) for each in works))
    assert worker.memory == [1, 2, 3]


async def test_one_leads_and_having_lost_the_lead_can_store_nothing(pair):
    first, second = pair
    assert [await each.try_to_lead() for each in (first, second, first)] == [True, False, True]
    pid = await first.write(lambda t: t.connection.scalar(text("SELECT pg_backend_pid()")))
    cluster().run(f"SELECT pg_terminate_backend({pid}, 10000)")
    assert await second.try_to_lead()
    for _ in range(2):
        with pytest.raises(StorageError, match="nothing was stored"):
            await first.write(partial(count_up, first))
    assert not (first.peers.in_step or await first.try_to_lead())
    await second.write(partial(count_up, second))
    assert second.memory == [1]
