"""What the VTN keeps to steer by price."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import MINUTE, parse_zone
from flexadr.flexibility.response.shadow import ShadowPrices
from flexadr.measurement.indicators.sources import check_country
from flexadr.vtn.records import Audience
from flexadr.vtn.services.membership import check_currency
from flexadr.vtn.trading.records import Record

Amount = Annotated[float, Field(ge=-1e9, le=1e9)]


class PriceSettings(Record):
    """Prices are per kWh. `nominal_price` fills the local day evenly, where no event sets one."""

    min_price: Amount
    max_price: Amount
    nominal_price: tuple[Amount, ...] = Field(min_length=1, max_length=96)
    currency: str = Field("", max_length=16)
    step_minutes: Literal[15, 30, 60] = 60
    timezone: str = Field("UTC", max_length=100)
    country: str = Field("", max_length=100)
    history_days: int = Field(90, ge=7, le=400)
    half_life_days: int = Field(30, ge=3, le=3660)
    by_temperature: bool = False

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        return parse_zone(name).key

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        check_country(self.country)
        if self.currency:
            check_currency(self.currency)
        if self.min_price >= self.max_price:
            raise ValueError("min_price must be below max_price")
        if (steps := 1440 // self.step_minutes) % len(self.nominal_price):
            raise ValueError(f"the values of nominal_price must divide the day's {steps} steps")
        return self

    @property
    def step(self) -> timedelta:
        return self.step_minutes * MINUTE


@dataclass(frozen=True, slots=True)
class Learning:
    """The latest fit. `remark` says what it left out or, with no `function`, why there is none.

    Functions are kept as the text of their file, which has a version of its own.
    """

    at: datetime | None = None
    function: str = ""
    sites: int = 0
    remark: str = ""


@dataclass(frozen=True, slots=True)
class PricedGroup:
    """`given` is the operator's function, which stands in until a response has been learnt."""

    name: str
    settings: PriceSettings
    given: str = ""
    learning: Learning = Learning()


@dataclass(frozen=True, slots=True)
class PriceDesign:
    """The lists run from `start`, and cover the time around the event that its prices affect.

    The event is the steps from `first` up to `end`. Once it is sent it has the design's id.
    """

    id: str
    group: str
    start: datetime
    step_minutes: int
    first: int
    end: int
    price: list[float]
    nominal_price: list[float]
    baseline_kw: list[float]
    expected_kw: list[float]
    target_kw: list[float | None]
    limit_kw: float | None
    miss_kw: float
    remarks: list[str]

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.start, self.step_minutes * MINUTE, len(self.price))


class IterationState(StrEnum):
    RUNNING = "running"
    FITS = "fits"
    GAVE_UP = "gave-up"  # the best prices that were tried stay in force
    STOPPED = "stopped"  # the remark says why


@dataclass(frozen=True, slots=True)
class Iteration:
    """Shadow prices for a feeder, a congestion point or a group, which `node` names.

    The lists of `prices` run from `start`. The event has this id and the steps from `first` up to
    `end`; it carries the adder, or with `nominal_price` and `bounds` the whole price. It is
    `published` once the event has the present adder.
    """

    id: str
    node: str
    audience: Audience
    start: datetime
    step_minutes: int
    first: int
    end: int
    prices: ShadowPrices
    wait_s: float
    max_rounds: int
    currency: str = ""
    nominal_price: tuple[float, ...] = ()
    bounds: tuple[float, float] | None = None
    state: IterationState = IterationState.RUNNING
    published: bool = True
    remark: str = ""

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.start, self.step_minutes * MINUTE, len(self.prices.adder))
