"""Listing, watching, changing and cancelling events."""

from collections import Counter
from dataclasses import replace
from functools import partial

from aiohttp import web

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.vtn.api import requests, routes
from flexadr.vtn.console import charts, event_form, wording
from flexadr.vtn.console.forms import WHOLE
from flexadr.vtn.console.visit import PAGE_SIZE, Visit, action, page, redirect
from flexadr.vtn.oversight import answers
from flexadr.vtn.records import StoredEvent
from flexadr.vtn.services.revision import check_changeable, check_still_open
from flexadr.vtn.store import events as store

_SIGNALS_DRAWN = 4


def event_path(event_id: str) -> str:
    return f"/events/{wording.segment(event_id)}"


@page("/events")
async def events(visit: Visit) -> web.Response:
    found = await visit.services.events.page(visit.asked("after"), PAGE_SIZE + 1)
    shown = found[:PAGE_SIZE]
    tallies = await visit.read(lambda connection: answers.tallies(connection, shown))
    following = shown[-1].event.id if len(found) > PAGE_SIZE else ""
    return visit.render("events", events=shown, tallies=tallies, following=following)


@page("/events/{key}")
async def event(visit: Visit) -> web.Response:
    oversight, zone, now = visit.services.oversight, visit.zone, visit.now
    stored, tally, wanted = await oversight.progress(visit.key)
    counts = {
        "": tally.sites,
        "in": tally.opted_in,
        "out": tally.opted_out,
        "none": tally.unanswered,
    }
    answer = visit.asked("answer") if visit.asked("answer") in counts else ""
    paging = visit.paging(counts[answer])
    rows = await visit.read(
        lambda each: answers.page(each, stored, answer, paging.offset, PAGE_SIZE)
    )
    progress, event = await oversight.digests.latest(wanted), stored.event
    signals = () if stored.is_flexibility else event.signals[:_SIGNALS_DRAWN]
    return visit.render(
        "event",
        stored=stored,
        event=event,
        tally=tally,
        counts=counts,
        rows=rows,
        paging=paging,
        progress=progress,
        barred=_undeliverable(visit, event, [row.name for row in rows]),
        left_out=Counter(stored.left_out.values()).most_common(10),
        delivery_chart=progress and charts.delivery_chart(progress, event, zone, now),
        signal_charts=[charts.signal_chart(each, event.start, zone, now) for each in signals],
    )


def _undeliverable(visit: Visit, event: Event, names: list[str]) -> dict[str, str]:
    """By name, why a site's protocol cannot carry the event."""
    context, reasons = visit.services.context, {}
    protocols = {name: ven.protocol for name in names if (ven := context.roster.named(name))}
    for protocol in set(protocols.values()) & context.protocol_checks.keys():
        try:
            context.protocol_checks[protocol](event)
        except InputError as error:
            reasons[protocol] = str(error)
    return {name: reasons[protocol] for name, protocol in protocols.items() if protocol in reasons}


async def _changeable(visit: Visit) -> StoredEvent:
    stored = await visit.read(partial(store.get, event_id=visit.key))
    check_still_open(stored.event, visit.now)
    check_changeable(stored)
    return stored


@page("/events/{key}/change", for_operators=True)
async def change_form(visit: Visit) -> web.Response:
    event = (await _changeable(visit)).event
    return replace(visit, form=event_form.form_of(event, visit.zone)).render("change", event=event)


@action("/events/{key}/change")
async def change(visit: Visit) -> web.Response:
    event, form = (await _changeable(visit)).event, visit.form
    if form["version"] != str(event.version):
        form["version"] = str(event.version)
        form.blame(WHOLE, "somebody else has changed this event; save again to overwrite that")
    await event_form.take_price_tables(visit, len(event.signals))
    fields = {"randomise_start": "0", "ramp_up": "0", "comment": "", "priority": 0}
    fields |= event_form.typed_options(form)
    fields["signals"] = [
        event_form.typed_signal(form, row, old.kind)
        | {"unit": old.unit, "name": old.name, "device_classes": old.device_classes}
        for row, old in enumerate(event.signals)
    ]
    if form["start"] != event_form.local_text(event.start, visit.zone):
        fields["start"] = event_form.typed_start(form, visit.zone)
    fields |= {"currency": form["currency"]} if form["currency"] else {}
    if not (form.errors or form["read"]):  # prices from a file are shown before they are sent
        with form.checking(WHOLE, event_form.places(len(event.signals)) | {"currency": "values0"}):
            body = requests.EventChange.model_validate(fields)
            await visit.act(routes.change_event, key=event.id, body=body)
            return redirect(event_path(event.id), done="changed")
    return visit.render("change", event=event)


@action("/events/{key}/cancel")
async def cancel(visit: Visit) -> web.Response:
    await visit.act(routes.cancel_event, key=visit.key)
    return redirect(event_path(visit.key), done="cancelled")
