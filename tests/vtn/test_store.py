import asyncio
import sqlite3
from contextlib import closing
from functools import partial

import aiohttp
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import insert, select
from sqlalchemy.exc import IntegrityError

from flexadr.core.errors import InputError, RefusedError
from flexadr.core.times import DAY
from flexadr.vtn.errors import StorageError
from flexadr.vtn.server import Vtn
from flexadr.vtn.store import outbox, worker_tables
from flexadr.vtn.store.database import Database
from flexadr.vtn.store.location import locate
from flexadr.vtn.store.postgres.partitions import is_partition
from flexadr.vtn.store.tables import groups
from tests.support.postgres import PASSWORD, cluster, joined
from tests.support.vtn_process import serving
from tests.support.vtn_rig import METER, NOON, QUARTER, Rig, ScriptedVen

METADATA = worker_tables.changes.metadata  # with the tables that SQLite's server never imports


@pytest.fixture(params=["sqlite", "postgresql"])
async def database(request, tmp_path):
    is_file = request.param == "sqlite"
    async with (
        Database.opened(tmp_path / "db") if is_file else joined(cluster().database(NOON)) as opened
    ):
        yield opened


def group_names(connection):
    return list(connection.scalars(select(groups.c.name).order_by(groups.c.name)))


async def test_migrations_and_tables_agree(database):
    def differences(connection):
        options = {
            "include_name": lambda name, kind, _: kind != "table" or not is_partition(name),
            "compare_type": connection.dialect.name == "sqlite",  # PostgreSQL's are all widened
        }
        found = compare_metadata(MigrationContext.configure(connection, opts=options), METADATA)
        for table in METADATA.tables.values():  # Alembic does not compare primary keys
            key = connection.dialect.get_pk_constraint(connection, table.name)
            assert key["constrained_columns"] == table.primary_key.columns.keys()
        return {(change, getattr(what, "name", "")) for change, what, *_ in found}

    left_out = {("add_fk", f"fk_recipients_{column}") for column in ("event_id", "ven_id")}
    assert await database.read(differences) == (left_out if database.peers.possible else set())


async def test_text_and_numbers_mean_the_same_on_both(database):
    names = ["B", "_", "a", "a b", "ab", "é", "\U0001f50b"]
    await database.write(
        lambda t: t.connection.execute(insert(groups), [{"name": n} for n in names])
    )
    assert await database.read(group_names) == names

    def among(wanted, connection):
        return connection.scalars(select(groups.c.name).where(groups.c.name.in_(wanted))).all()

    assert await database.read(partial(among, ["a\0", "'", "%s"])) == []
    assert await database.read(partial(among, ["a", "\0'%s", *map(str, range(30_000))])) == ["a"]

    def far_key(transaction):
        row = dict.fromkeys(("kind", "destination", "reference", "fault"), "")
        row |= {"key": 2**40, "attempts": 2**40, "body": b"\0", "due_at": NOON}
        transaction.connection.execute(insert(outbox.outbox), row)
        (letter,) = outbox.all_of(transaction.connection, "")
        outbox.remove(transaction.connection, letter.key)
        return letter.key, letter.body, outbox.all_of(transaction.connection, "")

    assert await database.write(far_key) == (2**40, b"\0", [])


async def test_on_postgresql_the_locale_and_a_lax_setting_change_nothing():
    url = cluster().empty_database("TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'")
    cluster().run(f"ALTER DATABASE {url.rpartition('/')[2]} SET synchronous_commit = off")

    def add(transaction):
        transaction.connection.execute(insert(groups), [{"name": name} for name in "aB"])
        return transaction.connection.exec_driver_sql("SHOW synchronous_commit").scalar()

    async with joined(url) as database:
        assert await database.write(add) == "on"
        assert await database.read(group_names) == ["B", "a"]
        noise = "".join(chr(0x4E00 + each * each % 20_011) for each in range(3000))
        with pytest.raises(InputError, match="too long"):
            await database.write(lambda t: t.connection.execute(insert(groups), {"name": noise}))


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:s%40fe@db.example:5433/vtn",
        "postgres://me:s%40fe@db.example:5433/vtn?sslmode=verify-full",
        " PostgreSQL+asyncpg://me:s%40fe@db.example:5433/vtn?ssl=require",
        "postgresql+psycopg2://me@db.example:5433/vtn?password=s%40fe",
    ],
)
def test_each_spelling_of_a_url_is_taken_and_shown_without_its_password(url):
    place = locate(url)
    assert place.parameters["password"] == "s@fe" and "s@fe" not in repr(place)
    assert str(place) == "postgresql://me@db.example:5433/vtn"


@pytest.mark.parametrize(
    "url",
    [
        *(f"postgresql://me:my{mark}secret@db.example/vtn" for mark in "@/%"),
        "postgresql://me:12/secret@db.example/vtn",
        "postgresql://me:secret@db.example/vtn?pool=1",
        "mysql://me:secret@db.example/vtn",
        "me:secret@db.example",
    ],
)
def test_a_url_that_cannot_be_used_is_refused_without_its_password(url):
    with pytest.raises(InputError) as refusal:
        locate(url)
    assert "secret" not in str(refusal.value)


async def test_a_postgresql_that_cannot_be_used_is_refused_with_the_cause(tmp_path):
    server = cluster()
    foreign, newer, taken = server.empty_database(), server.database(NOON), server.database(NOON)
    server.run("CREATE TABLE recipes (name text)", foreign)
    server.run("UPDATE alembic_version SET version_num = '9999'", newer)
    async with joined(taken, "another token"):
        for url, kind, words in [
            (foreign, InputError, "another program"),
            (newer, InputError, "newer flexadr"),
            (taken, InputError, "the same FLEXADR_TOKEN"),
            (server.url("nowhere"), RefusedError, "createdb"),
            (foreign.replace(PASSWORD, PASSWORD * 2), RefusedError, "password authentication"),
        ]:
            with pytest.raises(kind, match=words) as refusal:
                async with Vtn(tmp_path, db=url, port=0):
                    pass
            assert PASSWORD not in str(refusal.value)
        server.run("UPDATE alembic_version SET version_num = '0007'", taken)
        with pytest.raises(RefusedError, match="older flexadr are running"):
            async with joined(taken, "another token"):
                pass


async def test_commits_are_durable(tmp_path):
    def pragmas(transaction):
        ask = transaction.connection.exec_driver_sql
        return [ask(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")]

    async with Database.opened(tmp_path / "db") as database:
        assert await database.write(pragmas) == ["wal", 2]


async def test_a_write_that_fails_leaves_nothing_and_spoils_no_other_in_its_commit(database):
    effects = []

    def adding(name):
        def work(transaction):
            transaction.connection.execute(insert(groups), {"name": name})
            transaction.after_commit(lambda: effects.append(name))
            if name == "b":
                raise InputError("no")

        return work

    writes = (database.write(adding(name)) for name in "abac")
    outcomes = await asyncio.gather(*writes, return_exceptions=True)
    assert list(map(type, outcomes)) == [type(None), InputError, IntegrityError, type(None)]
    assert await database.read(group_names) == effects == ["a", "c"]


async def test_a_full_database_refuses_the_write_and_takes_the_next(tmp_path):
    def overfill(transaction):
        transaction.connection.exec_driver_sql("PRAGMA max_page_count = 1")
        transaction.connection.execute(insert(groups), {"name": "x" * 100_000})

    async with Database.opened(tmp_path / "db") as database:
        with pytest.raises(StorageError, match="full"):
            await database.write(overfill)
        await database.write(lambda each: each.connection.execute(insert(groups), {"name": "a"}))
        assert await database.read(group_names) == ["a"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (
            "CREATE TABLE alembic_version AS SELECT '9999' AS version_num",
            "newer flexadr",
        ),
        ("CREATE TABLE recipes (name)", "another program"),
        (None, "not a database"),
    ],
)
async def test_a_database_that_is_not_this_releases_is_refused(tmp_path, script, words):
    if script is None:
        (tmp_path / "vtn.db").write_text("time,value\n" * 100)
    else:
        with closing(sqlite3.connect(tmp_path / "vtn.db")) as connection:
            connection.executescript(script)
    with pytest.raises(InputError, match=words):
        async with Vtn(tmp_path, port=0):
            pass


async def test_a_second_server_on_the_same_folder_database_or_port_is_refused(tmp_path):
    async with Rig(tmp_path / "a", on="sqlite") as rig:
        port = int(rig.vtn.url.rpartition(":")[2])
        for second, words in [
            (Vtn(rig.data, port=0), "already running"),
            (Vtn(tmp_path / "b", port=0, db=f"sqlite:///{rig.data}/vtn.db"), "already running"),
            (Vtn(tmp_path / "c", port=port), "in use"),
        ]:
            with pytest.raises(RefusedError, match=words):
                async with second:
                    pass
        assert (rig.data / "url").read_text().strip() == rig.vtn.url


async def test_all_that_was_acknowledged_survives_sigkill(tmp_path):
    readings, event_ids, answered = {name: [] for name in "abc"}, [], []

    async def keep_reporting(ven):
        for day in range(2000):
            assert await ven.report("meter", NOON + day * DAY, [day] * 8) == 200
            readings[ven.name] += [NOON + day * DAY + step * QUARTER for step in range(8)]

    async def make_events_then_kill(http, url, ven, process):
        signals = [{"kind": "simple", "values": [1], "step": "1h"}]
        for _ in range(10):
            body = {"vens": [ven.name], "start": "now", "signals": signals}
            async with http.post(f"{url}/api/v1/events", json=body, headers=bearer) as response:
                event_ids.append((await response.json())["event_id"])
            (event,) = (each for each in await ven.events() if each.id == event_ids[-1])
            assert await ven.answer(event) == 200
            answered.append(event.id)
        process.kill()

    bearer = {"Authorization": "Bearer secret"}
    arguments = ("--open-enrolment", "--rate-limit", "0")
    with serving(tmp_path, *arguments, env={"FLEXADR_TOKEN": "secret"}) as (process, url):
        async with aiohttp.ClientSession() as http:
            vens = [ScriptedVen(http, f"{url}/OpenADR2/Simple/2.0b", name) for name in readings]
            for ven in vens:
                await ven.register()
                await ven.offer(METER)
            killing, *reporting = await asyncio.gather(
                make_events_then_kill(http, url, vens[0], process),
                *map(keep_reporting, vens),
                return_exceptions=True,
            )
    assert killing is None
    assert all(isinstance(outcome, aiohttp.ClientError) for outcome in reporting)

    async with Vtn(tmp_path, port=0) as vtn, aiohttp.ClientSession() as http:
        for ven in vens:
            stored = [reading.time for reading in await vtn.readings(ven.name)]
            acknowledged = readings[ven.name]
            assert acknowledged and stored[: len(acknowledged)] == acknowledged
            assert len(stored) - len(acknowledged) in (0, 8)  # one report may have been in flight
            ven.http, ven.url = http, vtn.openadr2_url
            assert await ven.report("meter", NOON, [0]) == 200
        assert {event.id for event in await vens[0].events()} == set(event_ids)
        assert [(await vtn.event(each)).responses for each in answered] == [{"a": "optIn"}] * 10
