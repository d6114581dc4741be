"""Polling, tokens, paging, webhooks, and what a VEN does when the VTN is in trouble."""

import secrets
from datetime import timedelta
from typing import Any

from yarl import URL

from flexadr.conformance import wire
from flexadr.conformance.case import SkipError, Suite, expect, prerequisite
from flexadr.conformance.openadr3 import writing
from flexadr.conformance.openadr3.heard import JSON_TYPE
from flexadr.conformance.openadr3.shapes import Json
from flexadr.conformance.openadr3.ven.played_vtn import PlayedVtn
from flexadr.conformance.openadr3.ven.store import problem
from flexadr.profiles.openadr3.objects import PAGE_SIZE

opening, closing = Suite[PlayedVtn](), Suite[PlayedVtn]()

_MOST_TRIES = 10  # in the three seconds after a failure


async def _polling(vtn: PlayedVtn) -> None:
    with prerequisite("a VEN that polls"):
        await vtn.next_poll()


async def _with_tokens(vtn: PlayedVtn) -> None:
    if not vtn.uses_tokens:
        raise SkipError("the VEN asked for no token; give it any client ID and secret")
    await _polling(vtn)


def _callback(vtn: PlayedVtn) -> Json:
    if not vtn.callbacks():
        raise SkipError("the VEN has not subscribed to events with a callback on loopback")
    return vtn.callbacks()[0]


def _in_place_of_events(vtn: PlayedVtn, reply: wire.Reply) -> None:
    def trouble(method: str, path: str, body: Any) -> wire.Reply | None:
        return reply if (method, path) == ("GET", "events") else None

    vtn.trouble = trouble


def _failure(status: int) -> wire.Reply:
    body = writing.encoded(problem(status, "the tester pretends to be in trouble")[1])
    return wire.Reply(status, {"content-type": JSON_TYPE}, body)


async def _recovers(vtn: PlayedVtn, reply: wire.Reply, what: str) -> None:
    _in_place_of_events(vtn, reply)
    with prerequisite("a VEN that polls"):
        await vtn.next_poll(status=reply.status)
    vtn.trouble = None
    await vtn.next_poll(f"after {what}")


@opening.case("poll.polls", "objects")
async def the_ven_reads_the_events_again_and_again(vtn: PlayedVtn) -> None:
    await vtn.next_poll()


@opening.case("webhook.echo", "webhooks")
async def its_callback_answers_the_echo_challenge(vtn: PlayedVtn) -> None:
    if not vtn.is_3_1:
        raise SkipError("the first edition of 3.0.1 has no challenge")
    word = secrets.token_hex(8)
    url = URL(_callback(vtn)["callbackUrl"]).update_query(echo=word)
    reply = await vtn.call_back(wire.Request("GET", str(url)))
    expect(reply.status == 200, f"it answered HTTP {reply.status}")
    expect(reply.body.strip() == word.encode(), "the body is not the value of echo")


@opening.case("webhook.notification", "webhooks")
async def its_callback_answers_a_notification_with_200(vtn: PlayedVtn) -> None:
    _callback(vtn)
    event = vtn.store.objects["event"][vtn.put_event(vtn.distant_event())]
    if not (statuses := await vtn.notify("CREATE", event)):
        raise SkipError("the VEN has not subscribed to new events")
    expect(set(statuses) == {200}, f"it answered {[each or 'nothing' for each in statuses]}")


@opening.case("paging.all-pages", "paging")
async def it_reads_a_list_of_several_pages_to_the_end(vtn: PlayedVtn) -> None:
    made = {vtn.put_event(vtn.distant_event()) for _ in range(PAGE_SIZE + 5)}
    await _polling(vtn)
    await vtn.until(lambda: made <= vtn.served, vtn.patience)
    expect(made <= vtn.served, f"it never read {len(made - vtn.served)} of {len(made)} events")


@closing.case("auth.token-reused", "authentication")
async def a_token_is_used_while_it_lasts(vtn: PlayedVtn) -> None:
    mark = vtn.calls[-1]
    await _with_tokens(vtn)
    await _polling(vtn)
    fetched = [call for call in vtn.since(mark) if call.path == "auth/token"]
    expect(len(fetched) < 2, f"it fetched {len(fetched)} tokens, each good for a day")


@closing.case("auth.token-revoked", "authentication")
async def a_token_that_is_refused_is_replaced(vtn: PlayedVtn) -> None:
    await _with_tokens(vtn)
    vtn.tokens.clear()
    await vtn.next_poll("after its token was revoked")


@closing.case("auth.token-expires", "authentication")
async def a_token_is_renewed_when_it_runs_out(vtn: PlayedVtn) -> None:
    await _with_tokens(vtn)
    short_life, usual_life = max(vtn.patience / 3, timedelta(seconds=2)), vtn.token_life
    vtn.token_life = short_life
    vtn.tokens.clear()
    with prerequisite("a VEN that replaces a refused token"):
        await vtn.next_poll("after its token was revoked")
    vtn.token_life = usual_life
    await vtn.clock.sleep(short_life)
    await vtn.next_poll("after its token ran out")


@closing.case("errors.server-error", "robustness")
async def it_carries_on_after_http_500(vtn: PlayedVtn) -> None:
    await _recovers(vtn, _failure(500), "HTTP 500")


@closing.case("errors.not-json", "robustness")
async def it_carries_on_after_a_reply_that_is_cut_short(vtn: PlayedVtn) -> None:
    cut = wire.Reply(200, {"content-type": JSON_TYPE}, b'[{"id": "cut-short", "programID": ')
    await _recovers(vtn, cut, "a reply that was cut short")


@closing.case("errors.bad-event", "robustness")
async def it_carries_on_after_an_event_that_breaks_the_schema(vtn: PlayedVtn) -> None:
    event_id = vtn.put_event({"eventName": "malformed", "intervals": [{"id": "first"}]})
    await _polling(vtn)
    await vtn.withdraw(event_id)
    await vtn.next_poll("after a malformed event")


@closing.case("errors.no-flood", "robustness")
async def it_does_not_flood_a_vtn_that_is_unavailable(vtn: PlayedVtn) -> None:
    _in_place_of_events(vtn, _failure(503))
    with prerequisite("a VEN that polls"):
        first = await vtn.next_poll(status=503)
    await vtn.clock.sleep(timedelta(seconds=3))
    tries = sum(call.is_poll for call in vtn.since(first))
    expect(tries <= _MOST_TRIES, f"it tried {tries} more times in 3 s")
