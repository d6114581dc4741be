"""Making an event: fill in, preview, send. Only what was last previewed can be sent."""

import hashlib
from typing import Any

from aiohttp import web

from flexadr.core.errors import InputError
from flexadr.profiles.programmes import Template, TemplateError, template_named
from flexadr.vtn.api import requests, routes
from flexadr.vtn.api.oversight import previewed
from flexadr.vtn.console import charts, event_form, pasted
from flexadr.vtn.console.forms import WHOLE, Form
from flexadr.vtn.console.pages.events import event_path
from flexadr.vtn.console.pages.programmes import rules_of
from flexadr.vtn.console.visit import Visit, action, page, redirect
from flexadr.vtn.oversight import answers
from flexadr.vtn.oversight.directory import state_of
from flexadr.vtn.oversight.preview import Expectation
from flexadr.vtn.oversight.service import Preview
from flexadr.vtn.records import Programme
from flexadr.vtn.services.audiences import new_id

Body = requests.NewEvent | requests.FlexibilityRequest
_MAX_GROUPS = 30
_ABOUT_THE_START = {"notice", "hours", "season", "frequency"}


@page("/new-event", for_operators=True)
async def blank(visit: Visit) -> web.Response:
    for name in ("programme", "sites", "type"):
        visit.form[name] = visit.asked(name)
    return await _show(visit, suggest=True)


@action("/new-event")
async def submit(visit: Visit) -> web.Response:
    form = visit.form
    if form["action"] == "choose":
        return await _show(visit, suggest=True)
    slots = event_form.slots_of(_template(await _programmes(visit), form))
    rows = [row for row, slot in enumerate(slots) if slot.is_needed or form[f"kind{row}"]]
    for row in set(range(len(slots))) - set(rows):
        if form[f"values{row}"] and form["type"] != "flexibility":
            form.blame(f"kind{row}", "choose the kind of this signal, or clear its values")
    await event_form.take_price_tables(visit, len(slots))
    fields, preview = _typed(visit, rows), None
    if not form.errors:
        with form.checking(WHOLE, event_form.places(len(rows), rows)):
            shape = (
                requests.FlexibilityRequest if form["type"] == "flexibility" else requests.NewEvent
            )
            body: Body = shape.model_validate(fields)
            mark = hashlib.sha256(repr(body).encode()).hexdigest()
            try:
                if form["action"] == "send" and form["previewed"] == mark:
                    return await _send(visit, body)
                preview, form["previewed"] = await previewed(visit.services, body), mark
            except TemplateError as error:
                is_timing = _ABOUT_THE_START.issuperset(error.rules)
                form.blame("start" if is_timing else f"values{rows[0]}", error)
    return await _show(visit, preview=preview)


def _typed(visit: Visit, rows: list[int]) -> dict[str, Any]:
    form = visit.form
    aim = {
        "vens": event_form.typed_sites(visit),
        "groups": form.all("groups"),
        "programme": form["programme"],
    }
    fields: dict[str, Any] = {name: given for name, given in aim.items() if given}
    fields["id"] = form["id"] or form["draft"]
    fields["start"] = event_form.typed_start(form, visit.zone)
    if form["type"] == "flexibility":
        with form.checking("power_kw"):
            if (power_kw := pasted.read_number(form["power_kw"])) <= 0:
                raise InputError("give an amount above 0; the direction is chosen beside it")
            fields["power_kw"] = power_kw if form["direction"] == "increase" else -power_kw
        return fields | {"duration": form["duration"]}
    if not any(aim.values()):
        form.blame("sites", "say who gets it: name sites, or choose a programme or a group")
    fields["signals"] = [event_form.typed_signal(form, row, form[f"kind{row}"]) for row in rows]
    fields |= {"currency": form["currency"].upper()} if form["currency"] else {}
    return fields | event_form.typed_options(form) | ({"test": True} if form["test"] else {})


async def _send(visit: Visit, body: Body) -> web.Response:
    is_repeat = await visit.read(lambda each: answers.exists(each, body.id))
    if is_repeat and visit.form["id"]:
        visit.form.blame("id", "an event of that name already exists")
        return await _show(visit)
    if not is_repeat:  # as after a double click
        is_flexibility = isinstance(body, requests.FlexibilityRequest)
        await visit.act(
            routes.request_flexibility if is_flexibility else routes.create_event, body=body
        )
    return redirect(event_path(body.id), done="sent")


async def _programmes(visit: Visit) -> list[tuple[Programme, int]]:
    return await visit.services.programmes.sizes()


def _template(programmes: list[tuple[Programme, int]], form: Form) -> Template | None:
    names = (each.template for each, _ in programmes if each.name == form["programme"])
    return template_named(name) if (name := next(names, "")) else None


async def _show(
    visit: Visit, *, preview: Preview | None = None, suggest: bool = False
) -> web.Response:
    services, form, programmes = visit.services, visit.form, await _programmes(visit)
    template = _template(programmes, form)
    form["draft"] = form["draft"] or new_id("evt")
    if suggest:
        event_form.suggest(form, template, visit.zone, visit.now)
    shown: dict[str, object] = {}
    if preview:
        event = preview.event
        signals = () if form["type"] == "flexibility" else event.signals
        shown = {
            "states": [(ven.name, state_of(services.context, ven)) for ven in preview.first],
            "signal_charts": [
                charts.signal_chart(s, event.start, visit.zone, visit.now) for s in signals
            ],
            **_expected(visit, await services.oversight.digests.latest(preview.expectation)),
        }
    return visit.render(
        "new_event",
        programmes=programmes,
        groups=(await services.groups.sizes())[:_MAX_GROUPS],
        template=template,
        rules=rules_of(template) if template else [],
        slots=event_form.slots_of(template),
        has_sites=bool(services.roster.all()),
        preview=preview,
        **shown,
    )


def _expected(visit: Visit, expectation: Expectation | None) -> dict[str, object]:
    chart = expectation and charts.expectation_chart(expectation, visit.zone)
    return {"expectation": expectation, "expectation_chart": chart}


@page("/previews/{key}", for_operators=True)
async def expected(visit: Visit) -> web.Response:
    """A large audience's expected delivery, which the form's page fetches once it is added up."""
    found = None
    if visit.key.startswith("preview-"):
        found, _ = await visit.services.oversight.digests.stored(visit.key, Expectation)
    return visit.render("expected", digest=visit.key, **_expected(visit, found))
