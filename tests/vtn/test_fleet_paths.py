"""The quick ways for a fleet's polls and answers give what the whole way gives."""

import asyncio
import base64
import gzip
import time
from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexadr.core.event import Event, EventStatus, Opt
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.events import event_from_wire
from flexadr.profiles.openadr2.parts import EventResponse
from flexadr.vtn.openadr2.pace import Pace
from flexadr.vtn.openadr2.packing import Stencil
from flexadr.vtn.records import Answer, Audience
from flexadr.vtn.services import noticeboard, roster
from flexadr.vtn.services.noticeboard import Noticeboard
from tests.support.vtn_rig import NOON, XML, one_worker, signal

FLEET = [str(n) for n in range(2001)]
TOMORROW = Event("e", NOON + DAY, (signal("simple", 1),))


async def site(rig, name):
    made = await rig.vtn.add_ven(name)
    login = base64.b64encode(f"{made.client_id}:{made.client_secret}".encode()).decode()
    ven = rig.stranger(name, {"Authorization": f"Basic {login}"})
    assert (await ven.register()).result.ok
    return ven


async def post(rig, message, headers, *, whole_way=False, edit=lambda body: body):
    """A chunked body goes through aiohttp, and so meets none of the quick ways."""
    url, body = f"{rig.vtn.openadr2_url}/{message.service}", edit(encode(message))
    async with rig.http.post(url, data=body, headers=headers, chunked=whole_way or None) as reply:
        return reply.status, decode(await reply.read())


def answer(ven, event_id):
    response = EventResponse(event_id=event_id, modification_number=0, opt=Opt.IN)
    return messages.CreatedEvent(ven_id=ven.id, responses=(response,))


@pytest.fixture
def parsed(rig, monkeypatch):
    """The bodies that have gone the whole way."""
    gate, seen = rig.vtn._services.openadr2.gate, []
    read = gate.read
    monkeypatch.setattr(gate, "read", lambda body: seen.append(body) or read(body))
    return seen


@one_worker
async def test_after_the_first_ven_no_poll_or_answer_is_parsed_and_each_gets_its_own(rig, parsed):
    vens = [await site(rig, name) for name in "abc"]
    assert await vens[0].is_idle()
    parsed.clear()
    assert [(await each.poll()).ven_id for each in vens] == [each.id for each in vens]
    assert not parsed
    starts = (NOON + MINUTE, NOON + HOUR)
    made = [
        await rig.vtn.create_event(at, [signal("simple", 1)], vens=list("abc")) for at in starts
    ]
    for ven in vens:
        if ven is vens[2]:
            await rig.clock.advance(MINUTE)
        sent = (await ven.poll()).events
        assert [event_from_wire(each).id for each in sent] == [each.id for each in made]
        assert [each.target.ven_ids for each in sent] == [(ven.id,)] * 2
        assert sent[0].status == (EventStatus.ACTIVE if ven is vens[2] else EventStatus.FAR)
    assert await vens[0].answer(made[1], Opt.OUT) == 200
    parsed.clear()
    assert [await each.answer(made[1], Opt.OUT) for each in vens[1:]] == [200, 200]
    assert not parsed
    assert (await rig.vtn.event(made[1].id)).responses == dict.fromkeys("abc", Opt.OUT)


async def test_a_known_form_is_refused_to_whom_the_whole_way_refuses_it(rig):
    names = ("first", "other", "suspended", "bound", "removed", "uninvited")
    first, other, *unusual = [await site(rig, name) for name in names]
    event = await rig.vtn.create_event(NOON + HOUR, [signal("simple", 1)], vens=names[:-1])
    await first.poll()
    for _ in range(2):  # so that each of two workers learns the forms
        assert await first.answer(event) == 200
    assert await first.is_idle() and await first.is_idle()
    await rig.vtn.change_ven("suspended", suspended=True)
    await rig.vtn.change_ven("bound", fingerprints=[":".join(["AB"] * 10)])
    await rig.api("DELETE", "/vens/removed")
    never_registered = rig.stranger("new")
    made = await rig.vtn.add_ven("new")
    login = base64.b64encode(f"{made.client_id}:{made.client_secret}".encode()).decode()
    never_registered.id, never_registered.headers = (
        made.ven_id,
        XML | {"Authorization": f"Basic {login}"},
    )
    cases = [(each, each.headers) for each in (*unusual, never_registered)]
    cases += [(other, first.headers), (other, XML | {"Authorization": "Basic YTpi"})]
    for ven, headers in cases:
        for message in (messages.Poll(ven_id=ven.id), answer(ven, event.id)):
            status, reply = await post(rig, message, headers)
            assert (status, reply) == await post(rig, message, headers, whole_way=True)
            may_poll = ven.name == "uninvited" and isinstance(message, messages.Poll)
            assert reply.result.ok == may_poll
    assert (await rig.vtn.event(event.id)).responses == {"first": Opt.IN}


async def test_an_id_in_a_comment_makes_no_form(rig):
    a, b = [await site(rig, name) for name in "ab"]

    def with_comment(ven):
        comment = f"<!-- venID>{ven.id}< --><ei:venID>&#{ord(a.id[0])};{a.id[1:]}<"
        return lambda body: body.replace(f"<ei:venID>{a.id}<".encode(), comment.encode())

    poll = messages.Poll(ven_id=a.id)
    assert (await post(rig, poll, a.headers, edit=with_comment(a)))[1].result.ok
    assert (await post(rig, poll, b.headers, edit=with_comment(b)))[1].result.code == 452


async def test_like_answers_stored_together_spare_a_firm_opt_and_a_closed_event(rig):
    vens = [await rig.ven(name) for name in "abc"]
    event = await rig.vtn.create_event(NOON, [signal("simple", 1)], vens=list("abc"))
    events = rig.vtn._services.events

    async def all_say(opt):
        said = (events.answer(each.id, [Answer(event.id, 0, opt)]) for each in vens)
        assert await asyncio.gather(*said) == [[]] * 3
        details = await rig.vtn.event(event.id)
        assert details.awaiting == []
        return list(details.responses.values())

    await events.answer(vens[1].id, [Answer(event.id, 0, Opt.OUT, firm=True)])
    assert await all_say(Opt.IN) == [Opt.IN, Opt.OUT, Opt.IN]
    await rig.clock.advance(HOUR)
    assert await all_say(Opt.OUT) == [Opt.IN, Opt.OUT, Opt.IN]


@pytest.mark.parametrize("few", [0, 2000])
async def test_a_new_events_details_are_those_that_are_stored(rig, monkeypatch, few):
    monkeypatch.setattr(roster, "_FEW", few)
    for name in "cabd":
        await rig.vtn.add_ven(name)
    events = rig.vtn._services.events
    for draft in (TOMORROW, replace(TOMORROW, id="f", response_required=False)):
        made = await events.create_in_full(draft, Audience(vens=("d", "a", "c")))
        assert made == await events.details(draft.id)


async def test_only_a_fleets_new_event_that_is_not_needed_soon_may_wait():
    def may_wait(*posts, at=NOON):
        board = Noticeboard(timedelta(seconds=30), lambda event: None)
        for each in posts:
            board.post(*each)
        return board.may_wait("7", at)

    assert may_wait((TOMORROW, FLEET))
    assert not may_wait((TOMORROW, FLEET[:2000]))
    assert not may_wait((TOMORROW, FLEET), at=TOMORROW.start - 10.5 * MINUTE)
    for change in ({"version": 1}, {"notice": DAY}, {"ramp_up": DAY}, {"start": NOON}):
        assert not may_wait((replace(TOMORROW, **change), FLEET))
    own = (replace(TOMORROW, id="own"), ["7"])
    assert not may_wait(own, (TOMORROW, FLEET)) and not may_wait((TOMORROW, FLEET), own)
    board = Noticeboard(timedelta(seconds=30), lambda event: None)
    board.post(*own)
    board.note_sent("7", NOON)  # and perhaps lost
    board.post(TOMORROW, FLEET)
    assert not board.may_wait("7", NOON)


async def test_a_worker_that_stays_behind_hands_an_event_over_within_five_minutes(rig, monkeypatch):
    monkeypatch.setattr(noticeboard, "_LISTED_AT_ONCE", 1)
    monkeypatch.setattr(Pace, "has_room", lambda self: False)
    for worker in rig.workers:
        worker._services.openadr2.events._is_paced = True
    a, b = [await rig.ven(name) for name in "ab"]
    event = await rig.vtn.create_event(NOON + DAY, [signal("simple", 1)], vens=list("ab"))
    assert await a.is_idle() and await a.is_idle()
    assert await b.events() == [event]  # one that asks is never put off
    await rig.clock.advance(5 * MINUTE)
    assert len((await a.poll()).events) == 1


async def test_the_pace_drops_while_the_loop_or_the_database_is_behind():
    def handed(pace):
        count = 0
        while count < 1000 and pace.has_room():
            pace.note_handed()
            count += 1
        return count

    slow_loop, slow_database = Pace(), Pace()
    assert handed(slow_loop) == 1000
    for _ in range(3):
        time.sleep(0.1)
        await asyncio.sleep(0.002)
        last = handed(slow_loop)
    assert last < 300
    slow_database.open_answers = 1000
    assert handed(slow_database) == 1000
    await asyncio.sleep(0.03)
    assert 5 <= handed(slow_database) <= 700


PIECE = st.lists(
    st.sampled_from([b"</ei:eventStatus>", b"</strm:intervals>", b"ID>v", b"><", b"ab" * 4000]),
    max_size=4,
).map(b"".join)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(PIECE, min_size=1, max_size=4), st.lists(st.binary(max_size=9), max_size=2))
def test_a_stencil_packs_what_it_would_send_plain(pieces, texts):
    stencil = Stencil(pieces)
    for own in texts:
        assert gzip.decompress(stencil.packed(own)) == stencil.plain(own) == own.join(pieces)
