from dataclasses import replace

import pytest

from flexadr import InputError, Interval, Opt, Ven
from flexadr.core.event import EventBaseline
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.errors import ApplicationError
from flexadr.profiles.openadr2.events import event_to_wire
from flexadr.profiles.openadr2.opts import opt_from_wire
from flexadr.profiles.openadr2.parts import Period, Result, Target
from tests.support.made_up_events import NOON, at, event, minutes


async def test_rules_200_to_210_a_schedule_is_sent_and_cancelled(ven, scripted, clock):
    windows = [(at(10), at(20)), (at(60), None)]
    async with ven:
        key = ven.schedule(
            Opt.OUT, windows, resources="pump", device_classes="Pool_Pump", market_context="urn:a"
        )
        [kept] = ven.schedules
        await clock.settle()
        ven.cancel_schedule(key)
        await clock.settle()
    [sent], [cancelled] = scripted.got(m.CreateOpt), scripted.got(m.CancelOpt)
    assert sent.availability == (
        Period(start=at(10), duration=minutes(10)),
        Period(start=at(60), duration=minutes(0)),
    )
    assert sent.device_class == Target(device_classes=("Pool_Pump",))
    assert (opt_from_wire(sent), sent.ven_id) == (kept, "ven-1")
    assert (cancelled.opt_id, ven.schedules) == (key, [])
    with pytest.raises(ApplicationError, match="rule 206"):
        opt_from_wire(replace(sent, event_id="e"))


async def test_a_schedule_outlasts_an_outage_a_restart_and_a_lost_registration(
    scripted, clock, tmp_path
):
    scripted.replies[m.CreateOpt] = {"status": 500}
    async with Ven(scripted.url, name="a", journal=tmp_path / "j", clock=clock) as ven:
        ven.schedule("optOut", [(at(10), None)], id="holiday")
        await clock.advance(minutes(2))
    assert len(set(scripted.times_of(m.Poll))) == 3
    scripted.replies.clear()
    scripted.received.clear()
    async with Ven(scripted.url, name="a", journal=tmp_path / "j", clock=clock) as ven:
        await clock.advance(minutes(2))
        assert len(scripted.got(m.CreateOpt)) == 1
        ven.unregister()
        await clock.settle()
        ven.register()
        await clock.settle()
    assert [each.opt_id for each in scripted.got(m.CreateOpt)] == ["holiday"] * 2


async def test_a_refused_opt_is_logged_and_holds_up_no_other(ven, scripted, clock, caplog):
    scripted.replies[m.CreateOpt] = m.CreatedOpt(result=Result(code=452), opt_id="")
    ven.schedule("optOut", [(at(10), None)], id="first")
    ven.schedule("optIn", [(at(0), at(10))])
    async with ven:
        await clock.advance(minutes(2))
    assert len(scripted.got(m.CreateOpt)) == 2
    assert "the opt 'first'" in caplog.text


async def test_rule_201_without_a_callback_a_schedule_decides(ven, scripted, clock):
    ven.schedule("optOut", [(at(15), at(30))])
    scripted.distribute(event("inside"), event("after", 30))
    async with ven:
        await clock.settle()
    assert {a[0]: a[2] for a in scripted.answers()} == {"inside": "optOut", "after": "optIn"}


async def test_rule_206_an_event_is_refined_per_resource_after_its_answer(ven, scripted, clock):
    ven.on_event(lambda each: ven.opt(each.id, "optOut", resources="pump") or True)
    scripted.distribute(event(version=2, resource_ids=("pump", "fan")))
    async with ven:
        await clock.settle()
        with pytest.raises(InputError, match="not one of the resources pump, fan"):
            ven.opt("e", "optOut", resources="lift")
    [sent] = scripted.got(m.CreateOpt)
    assert (sent.event_id, sent.modification_number, sent.opt) == ("e", 2, Opt.OUT)
    assert (sent.target.resource_ids, sent.availability, sent.device_class) == (("pump",), (), None)
    assert scripted.received.index(sent) > scripted.received.index(scripted.got(m.CreatedEvent)[0])
    assert ven.spans(NOON, None)


@pytest.mark.parametrize(
    ("windows", "options", "cause"),
    [
        ([], {}, "1 to 1000 windows"),
        ([at(1), at(2)], {}, "pairs"),
        ([(at(2), at(1))], {}, "must end"),
        ([(at(1).replace(tzinfo=None), None)], {}, "UTC offset"),
        ([(at(1), None)], {"reason": "tired"}, "starts with x-"),
        ([(at(1), None)], {"device_classes": "Kettle"}, "no device class"),
        ([(at(1), None)], {"market_context": "50% off"}, "URI"),
    ],
)
async def test_a_bad_schedule_is_refused_at_once(ven, windows, options, cause):
    with pytest.raises(InputError, match=cause):
        ven.schedule("optOut", windows, **options)
    assert ven.schedules == []


async def test_rules_22_48_and_112_only_events_for_this_site_are_taken(scripted, clock):
    base = event_to_wire(event(market_context="HTTP://Example.org:80/dr"), NOON)

    def for_class(name):
        return (replace(base.signals[0], target=Target(device_classes=(name,))),)

    cases = [
        ({}, 200),
        ({"target": Target(group_ids=("north",), ven_ids=("ven-2",))}, 200),
        ({"target": Target(resource_ids=("lift", "pump"))}, 200),
        ({"target": Target(party_ids=("acme",))}, 200),
        ({"signals": for_class("EVSE")}, 200),
        ({"target": Target(group_ids=("south",), resource_ids=("lift",), party_ids=("x",))}, 462),
        ({"target": Target(ven_ids=("VEN-1",))}, 462),
        ({"market_context": "http://example.org/other"}, 462),
        ({"signals": for_class("Sauna")}, 469),
    ]
    scripted.distribute(*(replace(base, event_id=str(n), **c) for n, (c, _) in enumerate(cases)))
    own = {"resources": "pump", "groups": "north", "parties": "acme", "device_classes": "EVSE"}
    async with Ven(
        scripted.url, name="a", clock=clock, market_contexts="http://example.org/dr", **own
    ):
        await clock.settle()
    assert [answer[3] for answer in sorted(set(scripted.answers()))] == [code for _, code in cases]


async def test_rules_6_31_and_108_the_callback_gets_the_whole_event_once(scripted, clock, tmp_path):
    baseline = EventBaseline(at(10), (Interval(minutes(10), 40.0),), "kW", "usual")
    made = event(
        ramp_up=minutes(5), recovery=minutes(-2), test=True, baseline=baseline, group_ids=("g",)
    )
    scripted.distribute(made)
    seen = []
    for _ in range(2):
        ven = Ven(scripted.url, name="a", journal=tmp_path / "j", clock=clock)
        ven.on_event(lambda each: seen.append(each) or True)
        async with ven:
            await clock.settle()
    assert (seen, ven.spans(NOON, None)) == ([made], [])
