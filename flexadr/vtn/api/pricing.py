"""The operator API's routes for steering by price."""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.flexibility.response import record
from flexadr.flexibility.response.design import USUAL_CAUTION, USUAL_WEIGHT
from flexadr.flexibility.response.function import Verdict
from flexadr.vtn.api.requests import Duration, Request, Time, Word
from flexadr.vtn.api.table import route
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.pricing.designing import Wanted, event_grid, function_in_use
from flexadr.vtn.pricing.records import (
    Amount,
    Iteration,
    IterationState,
    PriceDesign,
    PricedGroup,
    PriceSettings,
)
from flexadr.vtn.pricing.service import Rounds
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.services.membership import check_currency

Profile = Annotated[list[Amount], Field(min_length=1, max_length=192)]
_USUAL_ROUNDS = Rounds()


class PricingRequest(Request):
    settings: PriceSettings
    function: dict[str, Any] | None = Field(
        None, description="As `flexadr response fit` saves it; used until a response is learnt"
    )


class PricedGroupView(BaseModel):
    name: str
    settings: PriceSettings
    fitted_at: datetime | None
    sites: int = Field(description="How many sites' readings the fit rests on")
    verdict: Verdict | None = Field(description="Of the latest fit")
    remark: str
    uses: Literal["learnt", "given"] | None = Field(description="The function that designs use")
    function: dict[str, Any] | None = Field(description="That function, or else the latest fit")

    @classmethod
    def of(cls, group: PricedGroup, *, whole: bool = True) -> Self:
        learning, uses = group.learning, None
        shown = learnt = record.from_json(learning.function) if learning.function else None
        with suppress(ConflictError):
            shown, uses = function_in_use(group)
        return cls.model_validate(
            {
                "name": group.name,
                "settings": group.settings,
                "fitted_at": learning.at,
                "sites": learning.sites,
                "verdict": learnt and learnt.verdict,
                "remark": learning.remark,
                "uses": uses,
                "function": record.to_record(shown) if shown and whole else None,
            }
        )


class DesignRequest(Request):
    start: Time
    duration: Duration = DAY
    target_kw: Profile | None = Field(
        None, description="The group's load; equal steps that fill the event"
    )
    limit_kw: Amount | None = Field(None, description="On the group's load, also around the event")
    baseline_kw: Profile | None = Field(None, description="Default: the sites' plans or usual load")
    outdoor_c: float | None = Field(
        None, ge=-90, le=70, description="For a function by temperature"
    )
    weight: float = Field(USUAL_WEIGHT, ge=1e-6, le=1e3, description="Of staying near nominal")
    caution: float = Field(USUAL_CAUTION, ge=1, le=20, description="1 trusts the function wholly")

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if (self.target_kw is None) == (self.limit_kw is None):
            raise ValueError("give either target_kw or limit_kw")
        return self


class RoundsRequest(Request):
    wait: Duration = Field(_USUAL_ROUNDS.wait, description="For the sites' new plans, each round")
    max_rounds: int = Field(_USUAL_ROUNDS.most, ge=1, le=200)

    def rounds(self) -> Rounds:
        if not timedelta(seconds=1) <= self.wait <= 6 * HOUR:
            raise FieldError("wait", "must be from 1s to 6h")
        return Rounds(self.wait, self.max_rounds)


class SendRequest(RoundsRequest):
    correct: bool = Field(False, description="Raise prices where new plans still pass the limit")


class SentView(BaseModel):
    event_id: str


class ShadowRequest(RoundsRequest):
    node: Word = Field(min_length=1, description="A feeder, or a congestion point's address")
    max_adder: float = Field(ge=1e-3, le=1e9, description="Per kWh")
    limit_kw: Amount | None = Field(None, description="Default: the node's import limit")
    start: Time | None = Field(None, description="Default: the next step")
    duration: Duration = 23 * HOUR
    step_minutes: Literal[15, 30, 60] = 60
    currency: Word = ""


class IterationView(BaseModel):
    """Each list has a value for each step from `start`."""

    id: str = Field(description="Also its event's, once there is something to send")
    node: str
    state: IterationState
    remark: str
    rounds: int
    limit_kw: float
    start: datetime
    step_minutes: int
    adder: list[float]
    excess_kw: list[float] = Field(description="Of the latest plans over the limit")

    @classmethod
    def of(cls, run: Iteration) -> Self:
        return cls(
            id=run.id,
            node=run.node,
            state=run.state,
            remark=run.remark,
            rounds=run.prices.rounds,
            limit_kw=run.prices.limit_kw,
            start=run.start,
            step_minutes=run.step_minutes,
            adder=list(run.prices.adder),
            excess_kw=list(run.prices.last_excess_kw),
        )


@route("PUT", "/pricing/groups/{name}")
async def switch_pricing_on(services: Services, key: str, body: PricingRequest) -> PricedGroupView:
    """Steer a group by price: set its bounds, and fit its function now and every day."""
    given = ""
    if body.function is not None:
        try:
            function = record.from_record(body.function)
        except InputError as error:
            raise FieldError("function", str(error)) from None
        if function.verdict is not Verdict.RESPONDS:
            raise FieldError("function", record.STATEMENTS[function.verdict])
        given = record.to_json(function)
    return PricedGroupView.of(await services.pricing.switch_on(key, body.settings, given))


@route("GET", "/pricing/groups")
async def list_priced_groups(services: Services) -> list[PricedGroupView]:
    """List the groups that are steered by price, without their functions."""
    return [PricedGroupView.of(each, whole=False) for each in await services.pricing.groups()]


@route("GET", "/pricing/groups/{name}")
async def show_priced_group(services: Services, key: str) -> PricedGroupView:
    """Show a group's settings and its flexibility function."""
    return PricedGroupView.of(await services.pricing.group(key))


@route("DELETE", "/pricing/groups/{name}", 204)
async def switch_pricing_off(services: Services, key: str) -> None:
    """Stop fitting a group's function and correcting its prices. Sent events stay."""
    await services.pricing.switch_off(key)


@route("POST", "/pricing/groups/{name}/designs", 201, changes=False)
async def design_prices(services: Services, key: str, body: DesignRequest) -> PriceDesign:
    """Preview the prices for a target or a limit. Nothing is sent."""
    return await services.pricing.design(key, Wanted(**dict(body)))


@route("POST", "/pricing/designs/{id}/send", 201)
async def send_design(services: Services, key: str, body: SendRequest) -> SentView:
    """Send a previewed design as a price event."""
    event = await services.pricing.send(key, body.rounds() if body.correct else None)
    return SentView(event_id=event.id)


@route("POST", "/pricing/shadow", 201)
async def start_shadow_prices(services: Services, body: ShadowRequest) -> IterationView:
    """Raise a price adder on a feeder until the sites' plans fit under its limit."""
    now, step = services.clock.now(), body.step_minutes * MINUTE
    grid = event_grid(body.start or floor_time(now, step) + step, body.duration, step, now)
    if body.currency:
        check_currency(body.currency)
    run = await services.pricing.relieve(
        body.node, grid, body.limit_kw, body.max_adder, body.currency, body.rounds()
    )
    return IterationView.of(run)


@route("GET", "/pricing/shadow")
async def list_shadow_prices(services: Services) -> list[IterationView]:
    """List the iterations that run, corrections of designs included, and last week's."""
    return [IterationView.of(each) for each in await services.pricing.iterations()]
