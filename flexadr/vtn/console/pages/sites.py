"""Finding, enrolling, inspecting and suspending sites."""

from functools import partial

from aiohttp import web

from flexadr.adapters.pages.flexibility_map import LEGEND, map_table
from flexadr.adapters.pages.spreadsheet import render_csv
from flexadr.core.times import DAY
from flexadr.portfolio.performance import Performance
from flexadr.vtn.api import requests, routes, sessions
from flexadr.vtn.console import charts, wording
from flexadr.vtn.console.forms import same
from flexadr.vtn.console.visit import Visit, action, download, page, redirect
from flexadr.vtn.oversight import site_record
from flexadr.vtn.oversight.directory import Found, SiteState, find_sites, state_of
from flexadr.vtn.records import Credentials

_DAYS = {"": 1, "7": 7, "31": 31}
_MAX_CHOICES = 30
_MESSAGES_SHOWN = 15


def _path(name: str) -> str:
    return f"/sites/{wording.segment(name)}"


async def _found(visit: Visit) -> Found:
    context, asked, among = visit.services.context, visit.asked("state"), None
    if asked == "unreliable":
        dropped = await visit.read(partial(site_record.dropped, now=visit.now))
        among = [ven for each in dropped if (ven := context.roster.with_id(each))]
    state = SiteState(asked) if asked in list(SiteState) else None
    return await find_sites(context, visit.asked("q"), state, among)


@page("/sites")
async def sites(visit: Visit) -> web.Response:
    found, context = await _found(visit), visit.services.context
    paging = visit.paging(len(found.vens))
    shown = found.vens[paging.offset : paging.end]
    ven_ids = [ven.id for ven in shown]
    records = await visit.read(lambda each: site_record.records_of(each, ven_ids, visit.now))
    rows = [
        (
            ven,
            state_of(context, ven),
            context.roster.last_seen(ven.id),
            records.get(ven.id, Performance()),
        )
        for ven in shown
    ]
    return visit.render("sites", rows=rows, counts=found.counts, paging=paging)


@page("/sites.csv")
async def sites_csv(visit: Visit) -> web.Response:
    context = visit.services.context
    rows = (
        [
            ven.name,
            ven.id,
            state_of(context, ven).value,
            ven.protocol,
            context.roster.last_seen(ven.id),
        ]
        for ven in (await _found(visit)).vens
    )
    text = render_csv(["name", "ven_id", "state", "protocol", "last_seen"], rows)
    return download(text, "sites.csv", "text/csv")


@page("/enrol", for_operators=True)
async def enrolment_form(visit: Visit) -> web.Response:
    programmes = [each for each, _ in await visit.services.programmes.sizes()]
    return visit.render("enrol", programmes=programmes[:_MAX_CHOICES])


@action("/enrol")
async def enrol(visit: Visit) -> web.Response:
    form = visit.form
    with form.checking("name", same("name", "ven_id", "client_id", "fingerprints")):
        given: dict[str, object] = {
            name: form[name] for name in ("ven_id", "client_id") if form[name]
        }
        given |= {"fingerprints": form.lines("fingerprints")} if form["fingerprints"] else {}
        body = requests.NewVen.model_validate({"name": form["name"], **given})
        credentials = await visit.act(routes.add_ven, body=body)
        for name in form.all("programmes")[:_MAX_CHOICES]:
            with form.checking():  # the secret must be shown, whatever becomes of this
                joining = requests.MemberChange(add=(credentials.name,))
                await visit.act(routes.change_programme, key=name, body=joining)
        return _shown_once(visit, credentials, "Site enrolled")
    return await enrolment_form(visit)


def _shown_once(visit: Visit, credentials: Credentials, title: str) -> web.Response:
    scheme = "https" if visit.services.settings.behind_proxy else visit.request.scheme
    base = f"{scheme}://{visit.request.host}"
    return visit.render("credentials", credentials=credentials, title=title, base=base)


@page("/sites/{key}")
async def site(visit: Visit) -> web.Response:
    services, now, zone = visit.services, visit.now, visit.zone
    details, roster = await services.enrolment.details(visit.key), services.roster
    ven, days = details.ven, _DAYS.get(visit.asked("days"), 1)
    record = await visit.read(partial(site_record.site_record, ven, days * DAY, now))
    roster.traffic.watch(ven.id, now)
    windows = [
        charts.event_window(each.event, now)
        for each, _ in record.events
        if each.event.duration and each.event.duration <= DAY / 4 and not each.event.cancelled
    ]
    title = "Readings against baseline"
    return visit.render(
        "site",
        details=details,
        ven=ven,
        record=record,
        state=state_of(services.context, ven),
        seen=roster.last_seen(ven.id),
        load_chart=charts.load_chart(
            title, record.meter_kw, record.baseline_kw, windows, zone, now
        ),
        map_chart=charts.site_flexibility(record.flexibility, zone),
        map_table=map_table(record.flexibility, zone),
        map_legend=LEGEND,
        schedules=await services.opts.schedules(ven.name),
        messages=roster.traffic.recent(ven.id)[:_MESSAGES_SHOWN],
        idle_polls=roster.traffic.idle_polls(ven.id),
    )


@action("/sites/{key}/suspend")
async def suspend(visit: Visit) -> web.Response:
    await visit.act(sessions.suspend_ven, key=visit.key)
    return redirect(_path(visit.key), done="suspended")


@action("/sites/{key}/resume")
async def resume(visit: Visit) -> web.Response:
    await visit.act(sessions.resume_ven, key=visit.key)
    return redirect(_path(visit.key), done="resumed")


@action("/sites/{key}/secret")
async def renew_secret(visit: Visit) -> web.Response:
    return _shown_once(visit, await visit.act(routes.renew_secret, key=visit.key), "New secret")


@action("/sites/{key}/remove")
async def remove(visit: Visit) -> web.Response:
    await visit.act(routes.remove_ven, key=visit.key)
    return redirect("/sites", done="removed")
