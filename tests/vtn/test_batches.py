import asyncio
from dataclasses import replace
from datetime import timedelta

from flexadr.core.event import Event, Opt
from flexadr.core.reading import Reading
from flexadr.vtn.errors import ConflictError, NotFoundError
from flexadr.vtn.records import Answer
from flexadr.vtn.services.noticeboard import Noticeboard
from flexadr.vtn.services.traffic import WATCHED_FOR, Traffic
from tests.support.vtn_rig import METER, NOON, QUARTER, signal


async def test_requests_stored_together_keep_their_order_and_their_own_faults(rig):
    a, b, c = [await rig.ven(name) for name in "abc"]
    event = await rig.vtn.create_event(NOON, [signal("simple", 1)], vens=["a", "b"])
    services = rig.vtn._services
    sent = [(a, 0, Opt.IN), (b, 0, Opt.IN), (c, 0, Opt.IN), (a, 0, Opt.OUT), (b, 7, Opt.OUT)]
    faults = await asyncio.gather(
        *(services.events.answer(ven.id, [Answer(event.id, *rest)]) for ven, *rest in sent)
    )
    kinds = [list(map(type, each)) for each in faults]
    assert kinds == [[], [], [NotFoundError], [], [ConflictError]]
    assert (await rig.vtn.event(event.id)).responses == {"a": Opt.OUT, "b": Opt.IN}

    await a.offer(METER)
    day = [Reading("meter", NOON + n * QUARTER, n, "kW", QUARTER) for n in range(200)]
    corrected, unknown = replace(day[0], value=-1), replace(day[1], point="other")
    reports = ([*day, corrected], [replace(day[2], value=-2), unknown], [day[3]])
    site = services.roster.named("a")
    outcomes = await asyncio.gather(
        *(services.readings.record(site, each) for each in reports), return_exceptions=True
    )
    assert [each and type(each) for each in outcomes] == [None, NotFoundError, None]
    assert await rig.vtn.readings("a") == [corrected, *day[1:]]


async def test_an_event_for_a_fleet_is_seen_at_once_and_in_order_while_it_is_being_listed():
    board, heard = Noticeboard(timedelta(seconds=10), lambda event: None), set()
    board.listeners.append(heard.add)
    fleet, event = [str(n) for n in range(2500)], Event("e", NOON, (signal("simple", 1),))
    board.post(event, fleet)
    board.post(replace(event, version=1), fleet)
    board.post(replace(event, version=2), ["7"])
    board.withdraw("e", "8")
    board.note_answer("e", 1, "9")
    assert board.is_due("10", NOON) and len(heard) == 4
    for _ in range(40):
        await asyncio.sleep(0.005)
    assert heard == set(fleet)
    versions = [[each.version for each in board.awaited(ven_id)] for ven_id in "6789"]
    assert versions == [[1], [2], [], []]


def test_a_sites_messages_are_bounded_and_have_excerpts_only_while_it_is_watched():
    traffic = Traffic()
    for code in range(60):
        traffic.note("a", NOON, "in", "out", code, bodies=(b"asked", b"told"))
    traffic.watch("a", NOON)
    for at in (NOON, NOON + 2 * WATCHED_FOR):
        traffic.note("a", at, "in", "out", bodies=(b"x" * 9000, b"told"))
    recent = traffic.recent("a")
    assert [each.code for each in recent] == [200, 200, *range(59, 11, -1)]
    assert [len(each.received_excerpt) for each in recent[:3]] == [0, 4096, 0]
