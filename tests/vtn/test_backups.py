import asyncio
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from flexadr.core.errors import InputError, RefusedError
from flexadr.core.times import DAY
from flexadr.vtn.folder import DataFolder
from flexadr.vtn.safekeeping import copying
from flexadr.vtn.safekeeping.backups import back_up, move, restore
from flexadr.vtn.store.database import sqlite_engine
from flexadr.vtn.store.schema import migrate
from tests.support.command import flexadr_json
from tests.support.postgres import PASSWORD, cluster
from tests.support.vtn_rig import METER, NOON, Rig, signal


def quietly(share):
    assert 0 <= share <= 1.001


async def furnished(rig):
    ven = await rig.ven("café")
    await ven.offer(METER)
    await ven.report("meter", NOON - DAY, [0.1, None, -1e-9])
    event = await rig.vtn.create_event(NOON + DAY, [signal("simple", 1)], vens=["café"])
    await ven.answer(event)
    await rig.vtn.init_usef("agr.example")
    return ven, event, await rig.vtn.readings("café"), await rig.api("GET", "/usef")


async def check_carries_on(rig, ven, event, readings, party):
    ven.http, ven.url = rig.http, rig.vtn.openadr2_url
    assert await ven.events() == [event]
    assert (await rig.vtn.event(event.id)).responses == {"café": "optIn"}
    assert (await rig.vtn.readings("café"))[:3] == readings
    assert (await rig.vtn.init_usef("agr.example")).public_keys == (party["public_key"],)
    await (await rig.ven("newcomer")).offer(METER)  # new keys go on from the old
    assert await ven.report("meter", NOON, [1]) == 200


async def test_an_installation_moves_to_postgresql_and_carries_on(tmp_path):
    url = cluster().empty_database()
    async with Rig(tmp_path, on="sqlite") as rig:
        before, token = await furnished(rig), rig.vtn.token
        with pytest.raises(RefusedError, match="stop it first"):
            move(DataFolder(tmp_path), None, url, NOON, quietly)
    moved = flexadr_json("vtn", "move", "--data", tmp_path, "--to", url)
    assert moved["rows"]["readings"] == 3 and PASSWORD not in json.dumps(moved)
    with pytest.raises(InputError, match="give an empty database"):
        move(DataFolder(tmp_path), None, url, NOON, quietly)
    async with Rig(tmp_path, on="postgresql", db=url) as rig:
        assert rig.vtn.token == token
        await check_carries_on(rig, *before)


def test_a_copy_that_differs_is_not_kept_and_an_older_release_is_moved_too(tmp_path, monkeypatch):
    engine = sqlite_engine(tmp_path / "vtn.db")
    with engine.begin() as connection:
        migrate(connection, version="0002")
        connection.exec_driver_sql("INSERT INTO ven_groups VALUES ('north')")
    engine.dispose()
    url, write = cluster().empty_database(), copying._write
    with monkeypatch.context() as patch:
        patch.setattr(
            copying, "_write", lambda target, table, _: write(target, table, [("south",)])
        )
        with pytest.raises(RefusedError, match="ven_groups differs"):
            move(DataFolder(tmp_path), None, url, NOON, quietly)
    move(DataFolder(tmp_path), None, url, NOON, quietly)
    assert cluster().run("SELECT name FROM ven_groups, readings_other", url) == []
    assert cluster().run("SELECT name FROM ven_groups", url) == [("north",)]


@pytest.mark.parametrize(
    ("old", "new"), [("sqlite", "sqlite"), ("sqlite", "postgresql"), ("postgresql", "sqlite")]
)
async def test_a_backup_made_while_sites_report_holds_all_that_came_before(tmp_path, old, new):
    async with Rig(tmp_path / "old", on=old) as rig:
        before, token, days = await furnished(rig), rig.vtn.token, 0
        arguments = (DataFolder(rig.data), rig.settings.get("db"), tmp_path / "backup", "", NOON)
        if old == "postgresql":  # as on a host that has only just joined
            (rig.data / "uftp-secrets.json").unlink()
        backup = asyncio.create_task(asyncio.to_thread(back_up, *arguments, quietly))
        while not backup.done():
            assert await before[0].report("meter", NOON + (days := days + 1) * DAY, [1] * 8) == 200
        assert backup.result().notes == []
    assert {file.stat().st_mode & 0o077 for file in (tmp_path / "backup").iterdir()} == {0}
    db = cluster().empty_database() if new == "postgresql" else None
    restored = restore(tmp_path / "backup", DataFolder(tmp_path / "new"), db, NOON, quietly)
    assert restored.rows == backup.result().rows and restored.rows["readings"] % 8 == 3
    async with Rig(tmp_path / "new", on=new, db=db) as rig:
        assert rig.vtn.token == token
        await check_carries_on(rig, *before)


async def test_nothing_is_overwritten_and_a_damaged_backup_is_refused(tmp_path):
    live, fresh, backup = DataFolder(tmp_path / "a"), DataFolder(tmp_path / "b"), tmp_path / "c"
    with pytest.raises(InputError, match="there is no database"):
        back_up(live, None, backup, "", NOON, quietly)
    async with Rig(live.path, on="sqlite"):
        back_up(live, None, backup, "", NOON, quietly)
    with pytest.raises(InputError, match="not empty"):
        back_up(live, None, backup, "", NOON, quietly)
    with pytest.raises(InputError, match="exists already"):
        restore(backup, live, None, NOON, quietly)
    with pytest.raises(InputError, match="give a whole folder"):
        restore(live.path, fresh, None, NOON, quietly)
    with closing(sqlite3.connect(backup / "vtn.db", isolation_level=None)) as connection:
        connection.execute("INSERT INTO ven_groups VALUES ('north')")
    with pytest.raises(InputError, match="has changed since"):
        restore(backup, fresh, None, NOON, quietly)
    Path(backup / "backup.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer flexadr"):
        restore(backup, fresh, None, NOON, quietly)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a", "c"]
