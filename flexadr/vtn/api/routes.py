"""The operator API's routes for sites, events and settlement. Importing this lists all routes."""

import asyncio
from functools import partial

from flexadr.core.times import parse_zone
from flexadr.measurement.settlement.terms import Terms
from flexadr.measurement.settlement.totals import total, totals_by
from flexadr.vtn.api import (
    access,
    oversight,
    portfolio,
    pricing,
    requests,
    sessions,
    settlement,
    trading,
    views,
)
from flexadr.vtn.api.table import PREFIX, ROUTES, Route, route
from flexadr.vtn.openadr3 import operator_routes
from flexadr.vtn.oversight.directory import SiteState, find_sites
from flexadr.vtn.records import Credentials, Group, Programme
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.settlement.records import SiteSettings, Upload
from flexadr.vtn.settlement.service import DatedTerms, StatementPage

__all__ = [
    "PREFIX",
    "ROUTES",
    "Route",
    "access",
    "operator_routes",
    "oversight",
    "portfolio",
    "pricing",
    "sessions",
    "trading",
]


@route("POST", "/vens", 201)
async def add_ven(services: Services, body: requests.NewVen) -> Credentials:
    """Enrol a VEN. Its secret is shown this once."""
    return await services.enrolment.add(body.name, body.ven_id, body.access, body.client_id)


@route("POST", "/vens/batch", 201)
async def add_vens(services: Services, body: requests.VenNames) -> list[Credentials]:
    """Enrol many VENs, all or none. Their secrets are shown this once."""
    return await services.enrolment.add_many(body.names)


@route("POST", "/vens/batch/remove", 204)
async def remove_vens(services: Services, body: requests.VenNames) -> None:
    """Shut many VENs out, all or none."""
    await services.enrolment.remove(*body.names)


@route("GET", "/vens")
async def list_vens(services: Services, query: requests.VenQuery) -> views.VenList:
    """List VENs by name, or search them."""
    if query.search or query.state:
        state = SiteState(query.state) if query.state else None
        matching = (await find_sites(services.context, query.search, state)).vens
        found = [ven for ven in matching if ven.name > query.after][: query.limit + 1]
    else:
        found = await services.enrolment.page(query.after, query.limit + 1)
    items = [views.VenSummary.of(ven, services.roster.last_seen(ven.id)) for ven in found]
    following = items[-2].name if len(items) > query.limit else None
    return views.VenList(items=items[: query.limit], next=following)


@route("DELETE", "/vens/{name}", 204)
async def remove_ven(services: Services, key: str) -> None:
    """Shut a VEN out. Its readings and answers are kept."""
    await services.enrolment.remove(key)


@route("POST", "/vens/{name}/secret")
async def renew_secret(services: Services, key: str) -> Credentials:
    """Replace a VEN's secret."""
    return await services.enrolment.renew_secret(key)


@route("GET", "/vens/{name}/readings")
async def list_readings(
    services: Services, key: str, query: requests.ReadingQuery
) -> views.ReadingList:
    """List what a VEN has reported, forecasts included, oldest first."""
    page = await services.readings.page(key, **dict(query))
    items = [views.ReadingView.of(reading) for reading in page.readings]
    return views.ReadingList(items=items, next=page.next or None)


@route("POST", "/groups", 201)
async def add_group(services: Services, body: requests.NewGroup) -> Group:
    """Make a group."""
    return await services.groups.add(Group(**dict(body)))


@route("GET", "/groups")
async def list_groups(services: Services) -> list[Group]:
    """List groups by name."""
    return await services.groups.all()


@route("GET", "/groups/{name}")
async def show_group(services: Services, key: str) -> Group:
    """Show a group."""
    return await services.groups.get(key)


@route("PATCH", "/groups/{name}/vens")
async def change_group(services: Services, key: str, body: requests.MemberChange) -> Group:
    """Add VENs to a group, or take them out."""
    return await services.groups.change_members(key, body.add, body.remove)


@route("DELETE", "/groups/{name}", 204)
async def remove_group(services: Services, key: str) -> None:
    """Remove a group. Its VENs stay enrolled."""
    await services.groups.remove(key)


@route("POST", "/programmes", 201)
async def add_programme(services: Services, body: requests.NewProgramme) -> Programme:
    """Make a programme."""
    return await services.programmes.add(Programme(**dict(body)))


@route("GET", "/programmes")
async def list_programmes(services: Services) -> list[Programme]:
    """List programmes by name."""
    return await services.programmes.all()


@route("GET", "/programmes/{name}")
async def show_programme(services: Services, key: str) -> Programme:
    """Show a programme."""
    return await services.programmes.get(key)


@route("PATCH", "/programmes/{name}/vens")
async def change_programme(services: Services, key: str, body: requests.MemberChange) -> Programme:
    """Add VENs to a programme, or take them out."""
    return await services.programmes.change_members(key, body.add, body.remove)


@route("DELETE", "/programmes/{name}", 204)
async def remove_programme(services: Services, key: str) -> None:
    """Remove a programme. Its VENs stay enrolled."""
    await services.programmes.remove(key)


@route("POST", "/events", 201)
async def create_event(services: Services, body: requests.NewEvent) -> views.EventView:
    """Make an event from signals."""
    draft = body.draft(services.clock.now())
    details = await services.events.create_in_full(draft, body.audience, body.given)
    await services.oversight.keep_baselines(details.event)
    return views.EventView.in_full(details)


@route("POST", "/flexibility", 201)
async def request_flexibility(
    services: Services, body: requests.FlexibilityRequest
) -> views.EventView:
    """Make a flexibility event: an amount and a window, shared among sites from their reports."""
    start = body.start_at(services.clock.now())
    event = await services.events.request_flexibility(
        body.power_kw, start, body.duration, body.audience, body.id
    )
    return await show_event(services, event.id)


@route("GET", "/events")
async def list_events(services: Services, query: requests.Page) -> views.EventList:
    """List events, latest start first."""
    found, now = await services.events.page(query.after, query.limit + 1), services.clock.now()
    items = [
        views.EventSummary.of(each.event, each.event.status(now), each.is_flexibility)
        for each in found
    ]
    following = items[-2].event_id if len(items) > query.limit else None
    return views.EventList(items=items[: query.limit], next=following)


@route("GET", "/events/{event_id}")
async def show_event(services: Services, key: str) -> views.EventView:
    """Show an event with its answers and, for a flexibility event, its delivery."""
    return views.EventView.in_full(await services.events.details(key))


@route("PATCH", "/events/{event_id}")
async def change_event(services: Services, key: str, body: requests.EventChange) -> views.EventView:
    """Change an event that has not ended. What is already past stays as it was."""
    await services.events.change(key, partial(body.applied_to, now=services.clock.now()))
    return await show_event(services, key)


@route("POST", "/events/{event_id}/cancel")
async def cancel_event(services: Services, key: str) -> views.EventView:
    """Cancel an event."""
    await services.events.cancel(key)
    return await show_event(services, key)


@route("GET", "/programmes/{name}/terms")
async def show_terms(services: Services, key: str) -> list[DatedTerms]:
    """List a programme's settlement terms, oldest first."""
    return await services.settlement.terms(key)


@route("PUT", "/programmes/{name}/terms")
async def set_terms(
    services: Services, key: str, body: Terms, query: settlement.Since
) -> list[DatedTerms]:
    """Set the terms by which a programme's events are settled."""
    await services.settlement.set_terms(key, body, query.since)
    return await services.settlement.terms(key)


@route("GET", "/vens/{name}/site")
async def show_site(services: Services, key: str) -> SiteSettings:
    """Show what settlement knows of a site."""
    return await services.settlement.site(key)


@route("PATCH", "/vens/{name}/site")
async def change_site(services: Services, key: str, body: SiteSettings) -> SiteSettings:
    """Change the settings that are given. The site's statements are checked again."""
    return await services.settlement.change_site(key, body.model_dump(exclude_unset=True))


@route("POST", "/vens/{name}/meter", 201)
async def upload_meter(
    services: Services, key: str, file: bytes, query: settlement.FileQuery
) -> Upload:
    """Store a meter file, all of it or none. Where it has a value, it overrules the VEN's."""
    return await services.meter_files.upload(key, file, query.name, query.options())


@route("DELETE", "/vens/{name}/meter")
async def withdraw_meter(
    services: Services, key: str, query: settlement.Period
) -> settlement.Withdrawn:
    """Take back the readings that were uploaded for a period."""
    return settlement.Withdrawn(await services.meter_files.withdraw(key, query.start, query.end))


@route("GET", "/statements")
async def list_statements(services: Services, query: settlement.StatementQuery) -> StatementPage:
    """List statements by the event's start and the site."""
    selection = query.selection(query.versions)
    return await services.settlement.page(selection, query.after, query.page_size, query.inputs)


@route("GET", "/statements/totals")
async def sum_statements(
    services: Services, query: settlement.TotalsQuery
) -> settlement.TotalsView:
    """Sum the latest statements: energy, money, indicators and participation."""
    zone, found = parse_zone(query.tz), (await services.settlement.page(query.selection())).items
    return await asyncio.to_thread(
        lambda: settlement.TotalsView(total=total(found), groups=totals_by(found, query.by, zone))
    )
