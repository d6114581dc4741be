"""The operator API's routes for a VEN's access, its registration, its opts and its reports."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, StrictBool, model_validator

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.opt import OptSchedule
from flexadr.core.times import format_duration
from flexadr.vtn.api import views
from flexadr.vtn.api.requests import AccessFields, Duration, Names, Request, Time, Word
from flexadr.vtn.api.table import route
from flexadr.vtn.openadr2.report_plan import RequestState, Wish
from flexadr.vtn.openadr2.reports import CANCEL_SUFFIX
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.services.mailbox import REREGISTER, UNREGISTER


class AccessChange(AccessFields):
    """What is left out stays as it is."""

    push_url: Word | None = Field(None, description="Of a 2.0a VEN, which cannot register one")


class NewReportRequest(Request):
    """With `every`, periodic; else with `start`, the history; else the latest readings, once."""

    points: Names = Field((), description="Default: all that are offered in that form")
    every: Duration | None = None
    start: Time | None = None
    end: Time | None = None
    metadata: StrictBool = Field(False, description="Ask what it offers, in place of readings")

    @model_validator(mode="after")
    def _metadata_stands_alone(self) -> Self:
        if self.metadata and Wish(self.points, self.every, self.start, self.end) != Wish():
            raise InputError("a request for metadata takes no points or times")
        return self


class ReportCancellation(Request):
    ids: Annotated[tuple[Word, ...], Field(min_length=1, max_length=1000)]
    last_report: StrictBool = Field(False, description="Have the VEN send what it still holds")


class RequestIds(BaseModel):
    ids: list[str]


class ReportRequestView(BaseModel):
    id: str
    points: list[str]
    every: str | None = Field(description="Null for a one-shot")
    state: RequestState | Literal["once"]
    acknowledged: bool


class ReportsView(BaseModel):
    telemetry: list[str] = Field(description="The points that it offers as they are measured")
    history: list[str] = Field(description="Those whose past it offers")
    requests: list[ReportRequestView]


class WindowView(BaseModel):
    start: datetime
    end: datetime | None


class ScheduleView(BaseModel):
    id: str
    opt: Opt
    windows: list[WindowView]
    reason: str
    market_context: str
    resource_ids: tuple[str, ...]
    device_classes: tuple[str, ...]

    @classmethod
    def of(cls, schedule: OptSchedule) -> Self:
        fields = {name: getattr(schedule, name) for name in cls.model_fields}
        return cls(**fields | {"windows": [each._asdict() for each in schedule.windows]})


@route("GET", "/vens/{name}")
async def show_ven(services: Services, key: str) -> views.VenView:
    """Show a VEN with its access, its memberships and the points that it offers."""
    details = await services.enrolment.details(key)
    ven = details.ven
    waiting = services.mailbox.references(ven.id)
    return views.VenView.of(
        ven,
        services.roster.last_seen(ven.id),
        groups=details.groups,
        programmes=details.programmes,
        points=[views.PointView.of(point) for point in details.points],
        fingerprints=ven.access.fingerprints,
        signatures=ven.access.signatures,
        signs=services.openadr2.gate.must_sign(ven),
        jid=ven.access.jid,
        push_address=ven.link.address,
        push_fault=await services.pusher.fault(ven),
        asked_to=[each for each in waiting if each in (REREGISTER, UNREGISTER)],
    )


@route("PATCH", "/vens/{name}")
async def change_ven(services: Services, key: str, body: AccessChange) -> views.VenView:
    """Change how a VEN proves who it is."""
    await services.enrolment.change(key, **body.model_dump(exclude_none=True))
    return await show_ven(services, key)


@route("POST", "/vens/{name}/suspend")
async def suspend_ven(services: Services, key: str) -> views.VenView:
    """Neither hear a VEN nor send it anything, until it is resumed. Its shares go to others."""
    await services.enrolment.suspend(key)
    return await show_ven(services, key)


@route("POST", "/vens/{name}/resume")
async def resume_ven(services: Services, key: str) -> views.VenView:
    """End a VEN's suspension."""
    await services.enrolment.resume(key)
    return await show_ven(services, key)


@route("POST", "/vens/{name}/reregister")
async def reregister_ven(services: Services, key: str) -> views.VenView:
    """Ask a VEN to register again."""
    await services.openadr2.registration.order(key, REREGISTER)
    return await show_ven(services, key)


@route("POST", "/vens/{name}/unregister")
async def unregister_ven(services: Services, key: str) -> views.VenView:
    """Cancel a VEN's registration, from when it confirms that. It stays enrolled."""
    await services.openadr2.registration.order(key, UNREGISTER)
    return await show_ven(services, key)


@route("GET", "/vens/{name}/opts")
async def list_opts(services: Services, key: str) -> list[ScheduleView]:
    """List a VEN's opt schedules that are yet to end, oldest first."""
    return [ScheduleView.of(each) for each in await services.opts.schedules(key)]


@route("GET", "/vens/{name}/reports")
async def show_reports(services: Services, key: str) -> ReportsView:
    """Show what a VEN offers to report, and what it has been asked for."""
    ven = (await services.enrolment.details(key)).ven
    plan, waiting = await services.openadr2.reports.plan(ven), services.mailbox.references(ven.id)
    return ReportsView(
        telemetry=[each.point.name for each in plan.sources() if not each.history],
        history=[each.point.name for each in plan.sources() if each.history],
        requests=[
            ReportRequestView(
                id=request_id,
                points=[each.point.name for each in plan.covered(request_id)],
                every=format_duration(every) if every else None,
                state=plan.states.get(request_id) or (RequestState.RUNNING if every else "once"),
                acknowledged={request_id, request_id + CANCEL_SUFFIX}.isdisjoint(waiting),
            )
            for request_id, (_, every) in plan.requested.items()
        ],
    )


@route("POST", "/vens/{name}/reports", 201)
async def request_reports(services: Services, key: str, body: NewReportRequest) -> RequestIds:
    """Ask a VEN for readings, or for its metadata."""
    wish = None if body.metadata else Wish(body.points, body.every, body.start, body.end)
    return RequestIds(ids=await services.openadr2.reports.ask(key, wish))


@route("POST", "/vens/{name}/reports/cancel")
async def cancel_reports(services: Services, key: str, body: ReportCancellation) -> ReportsView:
    """Cancel report requests."""
    await services.openadr2.reports.end(key, body.ids, body.last_report)
    return await show_reports(services, key)
