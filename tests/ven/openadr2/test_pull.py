import gzip
from dataclasses import replace
from itertools import pairwise

import pytest

from flexadr import Ven
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.events import event_to_wire
from flexadr.profiles.openadr2.parts import Result, Target
from flexadr.profiles.openadr2.schema import MAX_BYTES
from tests.support.made_up_events import NOON, at, event, minutes, outline

START_UP = [m.CreatePartyRegistration, m.RegisterReport, m.RequestEvent, m.Poll]


def kinds(messages):
    return [type(message) for message in messages]


async def test_it_starts_up_in_the_standards_order_and_polls_as_asked(ven, scripted, clock):
    async with ven:
        await clock.advance(minutes(3))
        assert (ven.connected, ven.ven_id) == (True, "ven-1")
    assert kinds(scripted.received[:4]) == START_UP
    assert scripted.times_of(m.Poll) == [at(0), at(1), at(2), at(3)]


async def test_each_event_gets_its_own_answer_before_the_next_poll(ven, scripted, clock):
    good = event_to_wire(event("good", version=3), NOON)
    scripted.distribute(
        good,
        replace(good, event_id="odd", signals=(replace(good.signals[0], type="price"),)),
        replace(good, event_id="not ours", target=Target(ven_ids=("ven-2",))),
        event("broadcast", 30, response_required=False),
        event("never seen", version=1, cancelled=True),
    )
    scripted.replies[m.RequestEvent] = m.Response()
    async with ven:
        await clock.settle()
    assert sorted(scripted.answers()) == [
        ("good", 3, "optIn", 200),
        ("never seen", 1, "optIn", 200),
        ("not ours", 3, "optOut", 462),
        ("odd", 3, "optOut", 460),
    ]
    assert kinds(scripted.received[3:]) == [m.Poll, m.CreatedEvent, m.Poll]
    created = scripted.got(m.CreatedEvent)[0]
    assert (created.result.request_id, created.responses[0].request_id) == ("", "list")
    assert [span.event_id for span in ven.spans(NOON, None)] == ["good", "broadcast"]


async def test_an_unchanged_event_is_answered_again_and_an_older_one_with_450(ven, scripted, clock):
    decided = []
    ven.on_event(lambda each: decided.append(each.version) or True)
    async with ven:
        for version in (1, 1, 0):
            await clock.settle()
            scripted.distribute(event(version=version))
            await clock.advance(minutes(1))
    assert [(answer[1], answer[3]) for answer in scripted.answers()] == [(1, 200)] * 2 + [(0, 450)]
    assert decided == [1]


async def test_a_later_opt_is_sent_at_once_and_ends_the_signal(ven, scripted, clock):
    scripted.events = (event_to_wire(event(), NOON),)
    async with ven:
        await clock.advance(minutes(12.5))
        ven.opt("e", "optOut")
        await clock.settle()
    assert [answer[2] for answer in scripted.answers()] == ["optIn", "optOut"]
    assert outline(ven.spans(NOON, None)) == [("e", 1, 10, 12.5)]


async def test_a_list_from_another_vtn_or_with_an_error_cancels_nothing(ven, scripted, clock):
    scripted.distribute(event())
    scripted.queue.append(m.DistributeEvent(request_id="x", vtn_id="other"))
    scripted.queue.append(m.DistributeEvent(request_id="y", vtn_id="vtn", result=Result(code=469)))
    async with ven:
        await clock.advance(minutes(3))
    assert 452 in [each.result.code for each in scripted.got(m.CreatedEvent)]
    assert (len(scripted.queue), outline(ven.spans(NOON, None))) == (0, [("e", 1, 10, 20)])


async def test_it_registers_again_with_its_ids_when_asked(ven, scripted, clock):
    scripted.queue.append(m.RequestReregistration(ven_id="ven-1"))
    async with ven:
        await clock.advance(minutes(0.5))
    assert kinds(scripted.received) == [*START_UP, m.Response, *START_UP]
    again = scripted.got(m.CreatePartyRegistration)[1]
    assert (again.ven_id, again.registration_id) == ("ven-1", "reg-1")


@pytest.mark.parametrize("code", [452, 463])
async def test_it_registers_anew_with_a_vtn_that_lost_its_data(ven, scripted, clock, code):
    unknown = m.Response(result=Result(code=code))
    scripted.queue.append(unknown)
    scripted.replies[m.CreatePartyRegistration] = lambda got: unknown if got.ven_id else None
    async with ven:
        await clock.advance(minutes(0.5))
        assert ven.connected
    sent_ids = [each.registration_id for each in scripted.got(m.CreatePartyRegistration)]
    assert sent_ids == ["", "reg-1", ""]


async def test_a_cancelled_registration_ends_its_events_and_the_polling(ven, scripted, clock):
    scripted.distribute(event(start=0, step=None))
    async with ven:
        await clock.settle()
        for registration_id in ("another", "reg-1"):
            scripted.queue.append(
                m.CancelPartyRegistration(request_id="c", registration_id=registration_id)
            )
        await clock.advance(minutes(15))
        assert [got.result.code for got in scripted.got(m.CanceledPartyRegistration)] == [452, 200]
        assert (scripted.times[-1], outline(ven.spans(NOON, None))) == (at(1), [("e", 1, 0, 1)])
        await clock.advance(minutes(2))
    assert [each.registration_id for each in scripted.got(m.CreatePartyRegistration)] == ["", ""]


async def test_waits_double_up_to_a_minute_with_jitter(ven, scripted, clock, caplog):
    scripted.replies[m.CreatePartyRegistration] = {"status": 500}
    async with ven:
        await clock.advance(minutes(5))
    waits = [(b - a).total_seconds() for a, b in pairwise(scripted.times)]
    assert waits[:8] == pytest.approx([1, 2, 4, 8, 16, 32, 60, 60], rel=0.1)
    assert waits[6] != waits[7]
    assert caplog.text.count(f"{scripted.url}/EiRegisterParty answered HTTP 500") == 1


async def test_retry_after_is_obeyed(ven, scripted, clock):
    scripted.replies[m.Poll] = {"status": 503, "headers": {"Retry-After": "300"}}
    async with ven:
        await clock.advance(minutes(5))
    assert len(scripted.got(m.Poll)) == 1


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ({"body": b"<oops"}, "malformed XML"),
        ({"body": b"<!DOCTYPE html><html/>"}, "DTD"),
        ({"status": 404}, "check the VTN's URL"),
        ({"status": 307, "headers": {"Location": "/elsewhere"}}, "check the VTN's URL"),
        ({"body": b" " * (MAX_BYTES + 1)}, "over the limit"),
        (
            {
                "body": gzip.compress(b" " * (MAX_BYTES + 1)),
                "headers": {"Content-Encoding": "gzip"},
            },
            "over the limit",
        ),
        (m.CreatedPartyRegistration(result=Result(), vtn_id="vtn"), "'office' enrolled"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_reply_is_logged_with_url_and_cause(ven, scripted, clock, caplog, reply, cause):
    scripted.replies[m.CreatePartyRegistration] = reply
    async with ven:
        await clock.settle()
        assert not ven.connected
        scripted.replies.clear()
        await clock.advance(minutes(0.1))
        assert ven.connected
    assert cause in caplog.text
    assert scripted.url in caplog.text


async def test_a_password_in_the_url_is_not_logged(scripted, clock, caplog):
    scripted.replies[m.CreatePartyRegistration] = {"status": 401}
    async with Ven(scripted.url.replace("//", "//me:s3cret@") + "?k=s3cret", name="a", clock=clock):
        await clock.settle()
    assert "HTTP 401" in caplog.text
    assert "s3cret" not in caplog.text


async def test_a_vtn_whose_queue_never_ends_is_not_polled_without_end(ven, scripted, clock):
    scripted.replies[m.Poll] = m.RegisterReport(request_id="again")
    async with ven:
        await clock.settle()
    assert len(scripted.got(m.Poll)) == len(scripted.got(m.RegisteredReport)) == 20


@pytest.mark.parametrize("failing", [m.RegisterReport, m.CreatedEvent])
async def test_a_service_that_fails_does_not_stop_the_polling(ven, scripted, clock, failing):
    scripted.replies[failing] = {"status": 500}
    scripted.distribute(event())
    async with ven:
        await clock.advance(minutes(3))
    assert sorted(set(scripted.times_of(m.Poll))) == [at(0), at(1), at(2), at(3)]
    assert len(scripted.got(failing)) > 3
    assert ven.spans(NOON, None)


async def test_a_vtn_that_answers_every_poll_with_its_list_is_polled_twice(ven, scripted, clock):
    scripted.distribute(event())
    scripted.replies[m.Poll] = scripted.queue[0]
    async with ven:
        await clock.settle()
    assert len(scripted.got(m.Poll)) == 2


async def test_an_empty_reply_is_not_an_empty_list_of_events(ven, scripted, clock):
    scripted.distribute(event())
    scripted.queue.append(m.RequestReregistration(ven_id="ven-1"))
    async with ven:
        await clock.settle()
        scripted.replies[m.RequestEvent] = {"body": b""}
        await clock.advance(minutes(2))
    assert len(scripted.got(m.RequestEvent)) > 2
    assert outline(ven.spans(NOON, None)) == [("e", 1, 10, 20)]
