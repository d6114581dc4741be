"""Programmes, their templates and their members."""

from calendar import month_abbr
from datetime import time

from aiohttp import web

from flexadr.core.times import format_duration
from flexadr.profiles.programmes import PRESETS, Season, Template
from flexadr.vtn.api import requests, routes
from flexadr.vtn.console import wording
from flexadr.vtn.console.event_form import typed_sites
from flexadr.vtn.console.forms import same
from flexadr.vtn.console.visit import Visit, action, page, redirect
from flexadr.vtn.oversight.directory import state_of


def rules_of(template: Template) -> list[str]:
    """In a few words each."""
    rules = [f"needs {' or '.join(kinds)}" for kinds in template.needs]
    lengths = {
        "{} of notice": template.least_notice,
        "at least {}": template.shortest,
        "at most {}": template.longest,
        "steps of {}": template.step,
    }
    rules += [text.format(format_duration(each)) for text, each in lengths.items() if each]
    if (by := template.announce_by) is not None:
        rules.append("announced the day before" + f" by {by:%H:%M}" * (by != time.max))
    rules += ["a whole day"] * template.whole_day + ["working days"] * template.working_days_only
    if template.hours:
        rules.append(", ".join(f"{first:%H:%M} to {last:%H:%M}" for first, last in template.hours))
    if template.season != Season():
        ends = (template.season.first, template.season.last)
        rules.append(" to ".join(f"{day} {month_abbr[month]}" for month, day in ends))
    if template.tiers:
        rules.append("{} to {} different prices".format(*template.tiers))
    if template.most_per_season:
        rules.append(
            f"{template.most_per_season} {'days' if template.count_days else 'events'} at most"
        )
    return rules


@page("/programmes")
async def programmes(visit: Visit) -> web.Response:
    if visit.request.method == "GET":
        visit.form["timezone"] = str(visit.zone)
    found = await visit.services.programmes.sizes()
    paging = visit.paging(len(found))
    shown = found[paging.offset : paging.end]
    return visit.render("programmes", programmes=shown, paging=paging, presets=PRESETS)


@action("/programmes")
async def add(visit: Visit) -> web.Response:
    form, vens = visit.form, typed_sites(visit)
    with form.checking(
        "name", same("name", "template", "timezone", "currency") | {"vens": "sites"}
    ):
        fields = {name: form[name] for name in ("name", "template", "timezone")}
        body = requests.NewProgramme(**fields, currency=form["currency"].upper(), vens=tuple(vens))
        await visit.act(routes.add_programme, body=body)
        return redirect(f"/programmes/{wording.segment(body.name)}", done="added")
    return await programmes(visit)


@page("/programmes/{key}")
async def programme(visit: Visit) -> web.Response:
    found = await visit.services.programmes.get(visit.key)
    template, paging = PRESETS.get(found.template), visit.paging(len(found.vens))
    shown = filter(None, map(visit.services.roster.named, found.vens[paging.offset : paging.end]))
    terms = await visit.services.settlement.terms(found.name)
    return visit.render(
        "programme",
        programme=found,
        members=[(ven.name, state_of(visit.services.context, ven)) for ven in shown],
        template=template,
        rules=rules_of(template) if template else [],
        terms=terms[-1].terms if terms else None,
        paging=paging,
    )


@action("/programmes/{key}")
async def change_members(visit: Visit) -> web.Response:
    form, names = visit.form, typed_sites(visit)
    if not names:
        form.blame("sites", "name at least one site")
    if not form.errors:
        with form.checking("sites", {"add": "sites", "remove": "sites"}):
            side = "remove" if form["action"] == "remove" else "add"
            body = requests.MemberChange.model_validate({side: names})
            await visit.act(routes.change_programme, key=visit.key, body=body)
            return redirect(visit.request.rel_url.raw_path, done="saved")
    return await programme(visit)
