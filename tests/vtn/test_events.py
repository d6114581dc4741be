from dataclasses import replace
from datetime import timedelta

import pytest
from sqlalchemy import Engine
from sqlalchemy import event as sql_events

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.signal import SIGNAL_RULES, Interval, Signal, SignalKind
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.openadr2 import distribution, messages
from flexadr.profiles.openadr2.parts import EventResponse, Result, Target
from tests.support.vtn_rig import NOON, QUARTER, signal

LATER = NOON + HOUR
SIMPLE = [signal("simple", 1, 2)]


def listed(reply):
    return [(each.event_id, each.status) for each in reply.events]


async def test_every_kind_of_signal_reaches_a_ven_unchanged(rig):
    ven = await rig.ven("a")
    signals = [
        Signal(kind, (Interval(HOUR, 1.0),), SIGNAL_RULES[kind].unit, "x-own" * (kind == "custom"))
        for kind in SignalKind
    ]
    extras = {"priority": 2, "randomise_start": MINUTE, "ramp_up": QUARTER, "test": True}
    event = await rig.vtn.create_event(LATER, signals, vens=["a"], comment="<&>", **extras)
    assert await ven.events() == [event]


async def test_each_distribution_is_complete_and_in_order(rig):
    ven, other = await rig.ven("a"), await rig.ven("b")
    plan = {"far": (LATER + HOUR, 1), "soon": (LATER, 0), "low": (NOON, 0), "high": (NOON, 1)}
    for name, (start, priority) in plan.items():
        await rig.vtn.create_event(start, SIMPLE, vens=["a"], id=name, priority=priority)
    expected = [("high", "active"), ("low", "active"), ("soon", "far"), ("far", "far")]
    assert listed(await ven.poll()) == expected
    assert await ven.is_idle() and await other.is_idle()
    first_two = messages.RequestEvent(request_id="q", ven_id=ven.id, reply_limit=2)
    assert listed(await ven.send(first_two)) == expected[:2]
    await rig.clock.advance_to(LATER)
    assert [event.id for event in await ven.events()] == ["soon", "far"]
    assert (await rig.vtn.event("low")).status == "completed"


async def test_an_event_is_repeated_until_answered_in_case_a_reply_was_lost(rig):
    ven = await rig.ven("a")
    event = await rig.vtn.create_event(LATER, SIMPLE, vens=["a"])
    for _ in range(2):
        assert listed(await ven.poll()) == [(event.id, "far")]
        await rig.clock.advance(timedelta(seconds=10))
    await ven.answer(event)
    await rig.clock.advance(10 * MINUTE)
    assert await ven.is_idle()


async def test_a_cancellation_is_repeated_until_acknowledged_even_across_a_restart(rig):
    ven = await rig.ven("a")
    event = await rig.vtn.create_event(LATER, SIMPLE, vens=["a"])
    await ven.answer(event, Opt.OUT)
    cancelled = await rig.vtn.cancel_event(event.id)
    assert cancelled.version == (await rig.vtn.cancel_event(event.id)).version == 1
    await rig.restart(ven)
    for _ in range(4):
        assert listed(await ven.poll()) == [(event.id, "cancelled")]
    assert await ven.is_idle()  # so that a VEN which drains its queue comes to an end
    await rig.clock.advance(timedelta(seconds=10))
    assert listed(await ven.poll()) == [(event.id, "cancelled")]
    await ven.answer(cancelled)
    assert await ven.events() == []
    await rig.restart(ven)
    assert await ven.is_idle()
    assert (await rig.vtn.event(event.id)).responses == {"a": Opt.OUT}


async def test_polls_touch_no_database_and_an_event_is_rendered_once(rig, monkeypatch):
    vens = [await rig.ven(name) for name in "abc"]
    await rig.vtn.create_event(LATER, SIMPLE, vens=list("abc"))
    seen, render = [], distribution.event_to_wire
    monkeypatch.setattr(distribution, "event_to_wire", lambda *a: seen.append("xml") or render(*a))

    def note_query(connection, cursor, statement, *_):
        if not ("idle_session_timeout" in statement or "pg_try_advisory_lock" in statement):
            seen.append("query")  # those two are a worker's bid for the lead, once a second

    sql_events.listen(Engine, "before_cursor_execute", note_query)
    try:
        for ven in vens:
            assert (await ven.poll()).events[0].target.ven_ids == (ven.id,)
            assert await ven.is_idle()
        assert seen == ["xml"]
        await rig.api("GET", "/vens")
        assert "query" in seen
    finally:
        sql_events.remove(Engine, "before_cursor_execute", note_query)


async def test_one_bad_answer_does_not_spoil_a_good_one(rig):
    ven, other = await rig.ven("a"), await rig.ven("b")
    event = await rig.vtn.create_event(LATER, SIMPLE, vens=["a"])
    assert await other.answer(event) == 452
    assert await ven.answer(replace(event, version=1)) == 450
    answers = tuple(
        EventResponse(event_id=each, modification_number=0, opt=Opt.IN) for each in ("?", event.id)
    )
    message = messages.CreatedEvent(ven_id=ven.id, responses=answers)
    await ven.send(replace(message, result=Result(code=452)))  # rule 25: these are skipped
    assert (await rig.vtn.event(event.id)).responses == {}
    reply = await ven.send(message)
    assert reply.result.code == 452
    assert (await rig.vtn.event(event.id)).responses == {"a": Opt.IN}


async def test_after_create_opt_only_another_changes_the_opt(rig):
    ven = await rig.ven("a")
    event = await rig.vtn.create_event(LATER, SIMPLE, vens=["a"])
    await ven.answer(event)
    out = messages.CreateOpt(
        request_id="q",
        opt_id="o",
        opt=Opt.OUT,
        reason="economic",
        ven_id=ven.id,
        created_at=NOON,
        event_id=event.id,
        modification_number=0,
    )
    one_resource = await ven.send(replace(out, target=Target(resource_ids=("pump",))))
    assert (type(one_resource), one_resource.result.code) == (messages.CreatedOpt, 200)
    assert (await ven.send(out)).result.ok
    await ven.answer(event)
    assert (await rig.vtn.event(event.id)).responses == {"a": Opt.OUT}
    await ven.send(replace(out, opt=Opt.IN))
    assert (await rig.vtn.event(event.id)).responses == {"a": Opt.IN}


async def test_a_change_raises_the_version_and_leaves_the_past_alone(rig):
    ven = await rig.ven("a")
    event = await rig.vtn.create_event(NOON, [signal("dispatch", 1, 2, 3)], vens=["a"])
    await ven.answer(event)
    assert (await rig.vtn.change_event(event.id, priority=0)).version == 0
    await rig.clock.advance(20 * MINUTE)
    for change, words in [
        ({"signals": [signal("dispatch", 9, 2, 3)]}, "already past"),
        ({"signals": [signal("dispatch", 1)]}, "end in the past"),
        ({"signals": [signal("setpoint", 1, 2, 3)]}, "kinds of signal"),
        ({"start": LATER}, "has begun"),
    ]:
        with pytest.raises(InputError, match=words):
            await rig.vtn.change_event(event.id, **change)
    await rig.vtn.change_event(event.id, signals=[signal("dispatch", 1, 7, 8, 9)])
    (changed,) = await ven.events()
    steps = [(each.duration // MINUTE, each.value) for each in changed.signals[0].intervals]
    assert (changed.version, steps) == (1, [(15, 1), (5, 2), (10, 7), (15, 8), (15, 9)])
    assert (await rig.vtn.event(event.id)).awaiting == ["a"]
    await rig.clock.advance(HOUR)
    with pytest.raises(InputError, match="completed"):
        await rig.vtn.cancel_event(event.id)


async def test_open_ended_and_randomised_events_stay_listed_as_long_as_they_can_run(rig):
    ven = await rig.ven("a")
    await rig.vtn.create_event(NOON, [signal("simple", 1, step=None)], vens=["a"], id="open")
    await rig.vtn.create_event(NOON, SIMPLE, vens=["a"], id="random", randomise_start=HOUR)
    await rig.clock.advance(HOUR)
    assert [event.id for event in await ven.events()] == ["open", "random"]
    await rig.clock.advance(2 * HOUR)
    assert [event.id for event in await ven.events()] == ["open"]


async def test_events_follow_group_and_programme_membership(rig):
    a, b = await rig.ven("a"), await rig.ven("b")
    await rig.vtn.add_group("north", ["a"])
    await rig.vtn.add_programme("tariff", ["a", "b"], currency="GBP", market_context="urn:x:t")
    prices = [signal("price", 0.2)]
    event = await rig.vtn.create_event(LATER, prices, groups=["north"], programme="tariff")
    assert (event.market_context, event.signals[0].unit) == ("urn:x:t", "GBP/kWh")
    assert (await a.events(), await b.events()) == ([event], [])
    await rig.api("PATCH", "/groups/north/vens", {"add": ["b"], "remove": ["a"]})
    assert (listed(await a.poll()), listed(await b.poll())) == ([], [(event.id, "far")])
    await rig.restart(a, b)
    assert (await a.events(), await b.events()) == ([], [event])
    await rig.api("DELETE", "/groups/north", status=409)
    with pytest.raises(InputError, match="must be in GBP"):
        await rig.vtn.create_event(LATER, [signal("price", 1, unit="EUR/kWh")], programme="tariff")
