import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from flexadr import InputError, Point, Reading, Ven
from flexadr.profiles.openadr2 import messages as m
from flexadr.ven import outbox
from tests.support.made_up_events import NOON, at, event, minutes
from tests.support.scripted_vtn import report_request

METER = Point("meter", "kW", minutes(1))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "ven.journal"


@pytest.fixture
def new_ven(scripted, clock, path):
    return lambda name="office": Ven(scripted.url, name=name, clock=clock, journal=path)


async def test_after_a_restart_without_the_vtn_the_event_still_runs(new_ven, scripted, clock):
    scripted.distribute(event("kept", randomise_start=minutes(5)), event("declined", 40))
    async with new_ven() as first:
        await clock.settle()
        first.opt("declined", False)
        (span,) = first.spans(NOON, None)
    scripted.replies[m.CreatePartyRegistration] = {"status": 503}
    second, heard = new_ven(), []
    second.on_event(heard.append)
    second.on_interval(heard.append)
    async with second:
        await clock.advance(minutes(26))
        scripted.replies.clear()
        await clock.advance(minutes(2))
    assert heard == [{"simple": span}, {}]
    assert scripted.got(m.CreatePartyRegistration)[-1].registration_id == "reg-1"
    assert scripted.answers()[-1] == ("declined", 0, "optOut", 200)


async def test_an_event_that_ended_while_the_ven_was_down_is_released(new_ven, scripted, clock):
    scripted.distribute(event(start=0))
    heard = []
    for _ in range(3):
        ven = new_ven()
        ven.on_interval(lambda signals: heard.append(list(signals)))
        async with ven:
            await clock.settle()
        await clock.advance(minutes(30))
    assert heard == [["simple"], []]


async def test_readings_survive_sigkill_and_are_sent_once(new_ven, scripted, clock, path):
    program = f"""
import datetime, os
from flexadr import Point, Reading, Ven
ven = Ven({scripted.url!r}, name="office", journal={str(path)!r})
ven.offer([Point("meter", "kW", datetime.timedelta(minutes=1))])
ven.publish([Reading("meter", {NOON!r}, 4.5, "kW")])
os.kill(os.getpid(), {signal.SIGKILL:d})
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGKILL
    scripted.requests = (report_request("telemetry-meter", "meter"),)
    for _ in range(2):
        ven = new_ven()
        ven.offer([METER])
        async with ven:
            await clock.settle()
    assert scripted.readings() == [Reading("meter", NOON, 4.5, "kW")]


async def test_a_full_journal_drops_the_oldest(new_ven, scripted, clock, monkeypatch, caplog):
    monkeypatch.setattr(outbox, "MAX_READINGS", 100)
    scripted.requests = (report_request("telemetry-meter", "meter"),)
    ven = new_ven()
    ven.offer([METER])
    for number in range(250):
        ven.publish([Reading("meter", at(number - 250), number, "kW")])
    async with ven:
        await clock.settle()
    values = [reading.value for reading in scripted.readings()]
    assert 90 <= len(values) <= 100  # the status takes some of the room
    assert values == list(range(250 - len(values), 250))
    assert "the journal is full" in caplog.text


async def test_events_are_followed_when_the_disk_is_full(new_ven, scripted, clock, caplog):
    ven = new_ven()
    with ven._journal.transaction() as db:
        db.execute("PRAGMA max_page_count = 1")
    scripted.distribute(event(values=(1, 2) * 500))
    async with ven:
        await clock.settle()
    assert "disk is full" in caplog.text
    assert (scripted.answers()[0][2], len(ven.spans(NOON, None))) == ("optIn", 1000)


async def test_a_journal_in_use_or_of_another_ven_is_refused(new_ven):
    async with new_ven():
        with pytest.raises(InputError, match="is in use"):
            new_ven()
    with pytest.raises(InputError, match="belongs to the VEN 'office'"):
        new_ven("warehouse")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("PRAGMA user_version = 2", "upgrade flexadr"),
        ("PRAGMA application_id = 0", "other program's database"),
        ("INSERT INTO events VALUES ('e', '{}')", "an event in it is damaged"),
    ],
)
async def test_a_journal_that_cannot_be_read_is_refused_untouched(new_ven, path, change, cause):
    async with new_ven():
        pass
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(change)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        new_ven()
    assert path.read_bytes() == before


async def test_a_file_that_is_no_database_is_refused_untouched(new_ven, path):
    path.parent.mkdir()
    path.write_text("name = 'office'\n" * 50)
    with pytest.raises(InputError, match="not a database"):
        new_ven()
    assert path.read_text() == "name = 'office'\n" * 50
