"""The operator API's routes for the portfolio."""

from datetime import datetime, timedelta
from typing import Annotated

from pydantic import BaseModel, Field

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time, parse_zone
from flexadr.portfolio.day_ahead import Goal
from flexadr.vtn.api.requests import MAX_NAMES, Duration, Names, Page, Request, Time, Word
from flexadr.vtn.api.table import route
from flexadr.vtn.errors import FieldError
from flexadr.vtn.fleet.records import Limit, Placement
from flexadr.vtn.records import Audience
from flexadr.vtn.services.bundle import Services

_STEP, _LONGEST = 15 * MINUTE, 2 * DAY
Profile = Annotated[list[Annotated[float, Field(ge=-1e9, le=1e9)]], Field(max_length=200)]


class Placements(Request):
    sites: dict[Word, Placement] = Field(
        max_length=MAX_NAMES, description="Only the keys given change"
    )


class SiteView(Placement):
    name: str
    performance: float = Field(description="The share of a promise that it is expected to deliver")
    events: int = Field(description="How many activations that rests on")
    suspended_until: datetime | None


class SiteList(BaseModel):
    items: list[SiteView]
    next: str | None


class Window(Request):
    start: Time | None = Field(None, description="Default: the next quarter of an hour")
    duration: Duration | None = Field(None, description="Default: 1h")


class NodeView(BaseModel):
    """Each list has a value for each quarter of an hour."""

    path: list[str] = Field(description="The point and the feeder; empty for the portfolio")
    level: str
    sites: int
    limit: Limit | None
    baseline_kw: list[float]
    increase_kw: list[float]
    decrease_kw: list[float]
    reserved_kw: list[float]
    without_baseline: list[int]


class TreeView(BaseModel):
    start: datetime
    nodes: list[NodeView]


class DayRequest(Request):
    vens: Names = ()
    groups: Names = ()
    programme: Word = ""
    start: Time
    duration: Duration = DAY
    point: Word = ""
    wanted_kw: Profile | None = Field(None, description="Signed; equal steps that fill the span")
    co2_kg_per_kwh: Profile | None = Field(None, description="Likewise. Default: least cost")
    payment_per_kwh: float = Field(ge=0, le=1e9, description="No site is asked at a higher cost")
    payment_per_kw: float = Field(0, ge=0, le=1e9)
    activations_per_day: int = Field(1, ge=1, le=24)
    tz: Word = Field("UTC", description="The zone of days")
    apply: bool = Field(False, description="Send it out as flexibility events")


class TurnView(BaseModel):
    site: str
    start: datetime
    end: datetime
    power_kw: list[float]
    cost: float


class DayView(BaseModel):
    start: datetime
    value: float = Field(description="The sites' cost, or the kg of CO2; a saving is negative")
    gap: float = Field(description="The share by which it could at most be bettered")
    change_kw: list[float] = Field(description="For each quarter of an hour, rebound included")
    shortfall_kw: list[float]
    turns: list[TurnView]
    left_out: dict[str, str]
    event_ids: list[str]


def _quarters(start: datetime, duration: timedelta) -> TimeGrid:
    if start != floor_time(start, _STEP):
        raise FieldError("start", "must be on a quarter of an hour")
    if not _STEP <= duration <= _LONGEST or duration % _STEP:
        raise FieldError("duration", "must be whole quarters of an hour, up to 2d")
    return TimeGrid(start, _STEP, duration // _STEP)


def _per_quarter(field: str, values: list[float] | None, grid: TimeGrid) -> list[float] | None:
    if values is not None and (not values or grid.count % len(values)):
        raise FieldError(
            field, f"its values must divide the {grid.count} quarters of an hour evenly"
        )
    return values and [value for value in values for _ in range(grid.count // len(values))]


@route("PATCH", "/portfolio/sites")
async def place_sites(services: Services, body: Placements) -> dict[str, Placement]:
    """Place sites in the tree, and set their contracted capacity."""
    changes = {name: each.model_dump(exclude_unset=True) for name, each in body.sites.items()}
    return await services.portfolio.place(changes)


@route("GET", "/portfolio/sites")
async def list_placed_sites(services: Services, query: Page) -> SiteList:
    """List the sites by name, with their place and their performance index."""
    items = [
        SiteView(
            **dict(site.placement),
            name=site.name,
            performance=record.index,
            events=record.events,
            suspended_until=record.dropped_until,
        )
        for site, record in await services.portfolio.sites(query.after, query.limit + 1)
    ]
    following = items[-2].name if len(items) > query.limit else None
    return SiteList(items=items[: query.limit], next=following)


@route("PUT", "/portfolio/limits")
async def set_limit(services: Services, body: Limit) -> Limit:
    """Set the import and export limits of a feeder or a congestion point."""
    return await services.portfolio.set_limit(body)


@route("GET", "/portfolio")
async def show_portfolio(services: Services, query: Window) -> TreeView:
    """Sum baselines, free flexibility and reservations along the tree."""
    start = query.start or floor_time(services.clock.now(), _STEP) + _STEP
    grid = _quarters(start, HOUR if query.duration is None else query.duration)
    nodes = [
        NodeView(
            path=each.path,
            level=each.level,
            sites=each.sites,
            limit=each.limit,
            baseline_kw=each.totals.baseline_kw.tolist(),
            increase_kw=each.totals.increase_kw[:, 0].tolist(),
            decrease_kw=each.totals.decrease_kw[:, 0].tolist(),
            reserved_kw=each.reserved_kw.tolist(),
            without_baseline=each.totals.unknown.tolist(),
        )
        for each in await services.portfolio.tree(grid)
    ]
    return TreeView(start=start, nodes=nodes)


@route("POST", "/portfolio/day-ahead")
async def plan_day(services: Services, body: DayRequest) -> DayView:
    """Allocate activations among sites, for least cost or CO2."""
    grid = _quarters(body.start, body.duration)
    if grid.start <= services.clock.now():
        raise FieldError("start", "must lie ahead")
    goal = Goal(
        body.payment_per_kwh,
        _per_quarter("wanted_kw", body.wanted_kw, grid),
        _per_quarter("co2_kg_per_kwh", body.co2_kg_per_kwh, grid),
        body.payment_per_kw,
        body.activations_per_day,
        zone=parse_zone(body.tz),
    )
    audience = Audience(body.vens, body.groups, body.programme)
    plan = await services.portfolio.plan_day(grid, goal, audience, body.point, apply=body.apply)
    result = plan.allocation
    turns = [
        TurnView(
            site=plan.names[turn.site],
            start=turn.start,
            end=turn.end,
            power_kw=[turn.direction.sign * kw for kw in turn.power_kw],
            cost=turn.cost_per_kwh * turn.energy_kwh,
        )
        for turn in result.schedule.turns
    ]
    return DayView(
        start=grid.start,
        value=result.value,
        gap=result.gap,
        change_kw=result.schedule.change_kw().tolist(),
        shortfall_kw=result.shortfall_kw.tolist(),
        turns=sorted(turns, key=lambda turn: (turn.start, turn.site)),
        left_out=plan.left_out,
        event_ids=plan.event_ids,
    )
