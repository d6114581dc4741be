"""How events reach the site's callbacks."""

import pytest

from flexadr import Opt
from tests.support.made_up_events import NOON, at, minutes, outline
from tests.support.openadr3_documents import event_json, interval, stamp

ASKS_OPT = [{"payloadType": "X_FLEXADR_OPT", "frequency": 0}]


def heard_by(ven, answer=lambda event: True):
    heard = []

    @ven.on_event
    async def decide(event):
        heard.append((event.id, event.version, event.cancelled))
        return answer(event)

    return heard


@pytest.mark.parametrize("version", ["3.1.0", "3.0.1"])
async def test_an_event_is_joined_late_changed_and_cancelled_by_absence(vtn, ven, clock):
    heard, acted = heard_by(ven), []

    @ven.on_interval
    async def act(signals):
        acted.append((clock.now(), [(span.value, span.unit) for span in signals.values()]))

    vtn.objects["programs"]["p"]["payloadDescriptors"] = [
        {"payloadType": "PRICE", "currency": "EUR"}
    ]
    vtn.put("past", event_json(9, start=-30))
    vtn.put("e", event_json(1, 2, 3, start=-15))
    async with ven:
        await clock.advance(minutes(2))
        vtn.put("e", event_json(1, 2, 4, start=-15))
        await clock.advance(minutes(4))
        vtn.delete("e")
        await clock.advance(minutes(20))
    assert heard == [("e", 0, False), ("e", 1, False), ("e", 1, True)]
    assert acted == [(at(0), [(2, "EUR/kWh")]), (at(5), [(4, "EUR/kWh")]), (at(7), [])]


async def test_the_period_that_cancels_does_so(vtn, ven, clock):
    vtn.put("e", event_json(1))
    async with ven:
        await clock.advance(minutes(12))
        vtn.put("e", event_json(1, intervalPeriod={"start": "0001-01-01", "duration": "PT0S"}))
        await clock.advance(minutes(1))
        assert outline(ven.spans(NOON, None)) == [("e", 1, 10, 13)]


async def test_priority_0_is_strongest_null_weakest_and_the_last_change_wins_a_tie(vtn, ven, clock):
    vtn.put("null", event_json(1, step="PT40M"))
    vtn.put("zero", event_json(2, start=30, priority=0))
    vtn.put("older", event_json(3, start=25, priority=5))
    await clock.advance(minutes(1))
    vtn.put("newer", event_json(4, start=20, step="PT15M", priority=5))
    async with ven:
        await clock.settle()
        assert [span.event_id for span in ven.spans(NOON, None)] == [
            "null",
            "newer",
            "zero",
            "null",
        ]


async def test_the_subscribed_capacity_holds_when_limits_run_out(vtn, ven, clock):
    vtn.put("limit", event_json(5, type="IMPORT_CAPACITY_LIMIT"))
    await clock.advance(minutes(1))
    vtn.put("usual", event_json(9, type="IMPORT_CAPACITY_SUBSCRIPTION", start=15, step="P9999Y"))
    async with ven:
        await clock.settle()
        assert outline(ven.spans(NOON, None)) == [("limit", 5, 10, 20), ("usual", 9, 20, None)]


async def test_a_deletion_between_pages_cancels_no_other_event(vtn, ven, clock):
    heard = heard_by(ven)
    for number in range(120):
        vtn.put(f"e{number}", event_json(number, start=100 + 10 * number))
    async with ven:
        await clock.settle()
        assert len(ven.spans(NOON, None)) == 120

        def delete_the_first(request):
            if request.query["skip"] == "50":
                vtn.objects["events"].pop("e0", None)

        vtn.replies["GET events"] = delete_the_first
        await clock.advance(minutes(2))
    assert [each for each in heard if each[2]] == [("e0", 0, True)]


@pytest.mark.parametrize(
    "reply", [{"status": 500}, {"text": "{}"}, {"text": "<html>"}, {"text": "[1]"}]
)
async def test_a_broken_list_cancels_nothing(vtn, ven, clock, reply):
    vtn.put("e", event_json(1))
    async with ven:
        await clock.settle()
        vtn.replies["GET events"] = reply
        await clock.advance(minutes(3))
        assert (ven.connected, len(ven.spans(NOON, None))) == (False, 1)


async def test_a_faulty_event_is_named_once_and_spares_the_others(vtn, ven, clock, caplog):
    vtn.put("shape", event_json(1, step="soon"))
    vtn.put("sense", event_json(7, type="SIMPLE"))
    vtn.put("curve", event_json([{"x": 1, "y": 2}], type="CURVE"))
    vtn.put("good", event_json(1))
    async with ven:
        await clock.advance(minutes(3))
        assert [span.event_id for span in ven.spans(NOON, None)] == ["good"]
    assert caplog.text.count("'shape': intervalPeriod.duration") == 1
    assert vtn.opts() == [("sense", Opt.OUT), ("curve", Opt.OUT)]


async def test_a_vtn_that_wants_targets_named_gets_the_grants(vtn, ven, clock):
    vtn.wants_targets_named = True
    vtn.put("v", {"venName": "office", "targets": ["north"]}, "vens")
    vtn.put("r", {"resourceName": "lift", "venID": "v", "targets": ["lifts"]}, "resources")
    for number, target in enumerate(("north", "lifts", "south")):
        vtn.put(target, event_json(1, start=10 * number, targets=[target]))
    vtn.put("all", event_json(1, start=50))
    async with ven:
        await clock.advance(minutes(2))
        assert [span.event_id for span in ven.spans(NOON, None)] == ["north", "lifts", "all"]


@pytest.mark.parametrize("version", ["3.0.1"])
async def test_in_3_0_it_leaves_the_events_of_others_alone(vtn, make_ven, clock):
    aims = {
        "office": "VEN_NAME",
        "shop": "VEN_NAME",
        "north": "GROUP",
        "south": "GROUP",
        "area": "SERVICE_AREA",
    }
    for number, (name, type) in enumerate(aims.items()):
        vtn.put(name, event_json(1, start=10 * number, targets=[{"type": type, "values": [name]}]))
    vtn.put("elsewhere", event_json(1, start=90, programID="q"))
    async with make_ven(groups="north", market_contexts="tariff") as ven:
        await clock.settle()
        assert [span.event_id for span in ven.spans(NOON, None)] == ["office", "north", "area"]


async def test_sites_shift_both_ways_and_keep_their_shift(vtn, make_ven, clock, tmp_path):
    period = {"start": stamp(60), "duration": "PT10M", "randomizeStart": "PT10M"}
    vtn.put("e", event_json(1, intervalPeriod=period))

    async def start(number, seed):
        async with make_ven(seed=seed, journal=tmp_path / f"{number}.db") as ven:
            await clock.settle()
            return ven.spans(NOON, None)[0].start

    starts = [await start(number, number) for number in range(8)]
    assert at(50) <= min(starts) < at(60) < max(starts) <= at(70)
    assert await start(0, seed=99) == starts[0]


async def test_a_shifted_event_runs_out_though_the_vtn_calls_it_over(vtn, make_ven, clock):
    period = {"start": stamp(60), "duration": "PT10M", "randomizeStart": "PT30M"}
    for number in range(6):
        vtn.put(f"e{number}", event_json(1, type=f"T{number}", intervalPeriod=period))
    vtn.replies["GET events"] = lambda request: clock.now() >= at(70) and {"text": "[]"}
    ven = make_ven(poll_period=minutes(5))
    async with ven:
        await clock.settle()
        planned = ven.spans(NOON, None)
        await clock.advance(minutes(110))
        assert max(span.end for span in planned) > at(75)
        assert ven.spans(NOON, None) == planned


async def test_an_endless_tariff_outlasts_an_outage_and_a_restart(vtn, make_ven, clock, tmp_path):
    vtn.put("e", event_json(1, 2, start=0, step="PT12H", duration="P9999Y"))
    async with make_ven(journal=tmp_path / "j"):
        await clock.settle()
    vtn.replies["GET auth/server"] = {"status": 503, "headers": {"Retry-After": "3600"}}
    await clock.advance(minutes(10 * 1440))
    async with make_ven(journal=tmp_path / "j") as ven:
        await clock.advance(minutes(4 * 1440 + 800))
        assert [span.value for span in ven.spans(clock.now(), clock.now() + minutes(1440))] == [
            2,
            1,
            2,
        ]


async def test_each_version_is_answered_once_also_across_a_restart(vtn, make_ven, clock, tmp_path):
    vtn.put("e", event_json(1, reportDescriptors=ASKS_OPT))
    async with make_ven(journal=tmp_path / "j") as ven:
        await clock.advance(minutes(2))
        changed = vtn.put("e", event_json(2, reportDescriptors=ASKS_OPT))
        await clock.advance(minutes(2))
        ven.opt("e", Opt.OUT)
        await clock.settle()
    async with make_ven(journal=tmp_path / "j") as ven:
        await clock.advance(minutes(2))
        assert ven.spans(NOON, None) == []
    assert [opt for _, opt in vtn.opts()] == [Opt.IN, Opt.IN, Opt.OUT]
    assert vtn.contents()[-1].opt.modified == changed["modificationDateTime"]


async def test_declining_a_private_payload_does_not_decline_the_price(vtn, ven, clock):
    heard_by(ven, lambda event: event.signals[0].key == "price")
    vtn.put("e", event_json(intervals=[interval(0, OURS=1, PRICE=2)], reportDescriptors=ASKS_OPT))
    async with ven:
        await clock.settle()
        assert [span.value for span in ven.spans(NOON, None)] == [2]
    assert vtn.opts() == [("e", Opt.IN)]


async def test_a_stranger_that_refuses_an_opt_is_not_pestered(vtn, ven, clock):
    heard_by(ven, lambda event: False)
    vtn.replies["POST reports"] = {"status": 403}
    vtn.put("e", event_json(1))
    async with ven:
        await clock.advance(minutes(10))
    assert vtn.count("POST reports") == 1
