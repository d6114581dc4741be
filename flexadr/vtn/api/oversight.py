"""The operator API's routes for the overview, previews, progress and a site's messages."""

from datetime import datetime

from pydantic import BaseModel, Field

from flexadr.vtn.api import requests, views
from flexadr.vtn.api.table import route
from flexadr.vtn.oversight.answers import Tally
from flexadr.vtn.oversight.directory import SiteState
from flexadr.vtn.oversight.outlook import Outlook
from flexadr.vtn.oversight.overview import Attention
from flexadr.vtn.oversight.preview import MAX_NAMED, Expectation
from flexadr.vtn.oversight.progress import Progress
from flexadr.vtn.oversight.service import Preview
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.services.events import AS_DRAFTED, flexibility_draft


class CurrentEvent(views.EventSummary):
    answers: Tally | None


class OverviewView(BaseModel):
    sites: dict[SiteState, int]
    events: list[CurrentEvent] = Field(description="The first of those running or yet to start")
    attention: list[Attention]
    outlook: Outlook | None


class ProgressView(BaseModel):
    answers: Tally
    delivery: Progress


class PreviewView(BaseModel):
    start: datetime
    end: datetime | None
    sites: dict[SiteState, int] = Field(description="Who gets it, or is considered for a share")
    vens: list[str] = Field(description=f"The first {MAX_NAMED} of them")
    expected: Expectation


class ExchangeView(BaseModel):
    at: datetime
    received: str
    sent: str
    code: int
    detail: str
    received_excerpt: str
    sent_excerpt: str


async def previewed(
    services: Services, body: requests.NewEvent | requests.FlexibilityRequest
) -> Preview:
    now = services.clock.now()
    if isinstance(body, requests.NewEvent):
        draft = body.draft(now)
        return await services.oversight.preview(
            draft, body.audience, body.given, is_flexibility=False
        )
    draft = flexibility_draft(body.power_kw, body.start_at(now), body.duration, body.id, now)
    return await services.oversight.preview(draft, body.audience, AS_DRAFTED, is_flexibility=True)


async def _view(services: Services, preview: Preview) -> PreviewView:
    return PreviewView(
        start=preview.event.start,
        end=preview.event.end,
        sites=preview.sites,
        vens=[ven.name for ven in preview.first],
        expected=await services.oversight.digests.fresh(preview.expectation),
    )


@route("GET", "/overview")
async def show_overview(services: Services) -> OverviewView:
    """Show sites by state, load against baseline, flexibility, events and what needs attention."""
    found, now = await services.oversight.overview(wait=True), services.clock.now()
    events = [
        CurrentEvent.of(
            each.event,
            each.event.status(now),
            each.is_flexibility,
            answers=found.tallies.get(each.event.id),
        )
        for each in found.events
    ]
    return OverviewView(
        sites=found.sites, events=events, attention=found.attention, outlook=found.outlook
    )


@route("POST", "/events/preview", changes=False)
async def preview_event(services: Services, body: requests.NewEvent) -> PreviewView:
    """Check an event, and show who would get it and what they would deliver. Nothing is sent."""
    return await _view(services, await previewed(services, body))


@route("POST", "/flexibility/preview", changes=False)
async def preview_flexibility(services: Services, body: requests.FlexibilityRequest) -> PreviewView:
    """Show how an amount would be shared among sites. Nothing is sent."""
    return await _view(services, await previewed(services, body))


@route("GET", "/events/{event_id}/progress")
async def show_progress(services: Services, key: str) -> ProgressView:
    """Count an event's answers, and sum its sites' meters and baselines around it."""
    _, tally, wanted = await services.oversight.progress(key)
    return ProgressView(answers=tally, delivery=await services.oversight.digests.fresh(wanted))


@route("GET", "/vens/{name}/messages")
async def list_ven_messages(services: Services, key: str) -> list[ExchangeView]:
    """List a VEN's latest messages, newest first. Those of the next ten minutes get excerpts."""
    ven, traffic = (await services.enrolment.details(key)).ven, services.roster.traffic
    traffic.watch(ven.id, services.clock.now())
    return [ExchangeView(**each._asdict()) for each in traffic.recent(ven.id)]
