"""A programme's terms: what is paid for what, and by which baseline."""

import re
from collections.abc import Mapping
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, PlainSerializer, ValidationError, field_validator, model_validator

from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR
from flexadr.core.validation import describe_invalid
from flexadr.measurement.baselines import Method
from flexadr.measurement.indicators.daily_hours import DAYTIME, DailyHours
from flexadr.measurement.indicators.observed import Comfort, Factor
from flexadr.measurement.indicators.stored import Duration, Stored
from flexadr.measurement.indicators.windows import ShiftRule

TERMS_VERSION = 1

# In JSON a string without an exponent, so that no reader takes it for a float.
Exact = Annotated[Decimal, PlainSerializer(lambda value: f"{value:f}", when_used="json")]
Rate = Annotated[Exact, Field(ge=0, le=10**9, decimal_places=12)]
Percent = Annotated[Exact, Field(ge=0, le=100, decimal_places=6)]
Price = Annotated[float, Field(ge=-1e9, le=1e9)]


class BaselineRule(Stored):
    """The fields of `baselines.Method`, and how long before the event its knowledge ends."""

    method: str = Field("auto", max_length=100)
    adjustment: str | None = Field(None, max_length=100)
    cap: float | None = 0.2
    window: Duration | None = None
    cutoff: Annotated[Duration, Field(ge=timedelta(0), le=7 * DAY)] = HOUR

    @field_validator("cap", mode="before")
    @classmethod
    def _lift_cap(cls, given: object) -> object:
        return None if given == "none" else given  # TOML has no null

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        self.as_method()
        return self

    def as_method(self) -> Method:
        return Method(self.method, self.adjustment, self.cap, self.window)


class IndicatorTerms(Stored):
    """What indicators assume where no series says otherwise. None of it changes a payment."""

    price_per_kwh: Price | None = None
    export_price_per_kwh: Price | None = None
    co2_kg_per_kwh: Factor | None = None
    primary_factor: Factor | None = None
    daytime: DailyHours = DAYTIME
    shifts: ShiftRule = ShiftRule()
    comfort: Comfort = Comfort()


class Terms(Stored):
    """Rates are in `currency`; percentages are of the energy requested. The defaults pay nothing.

    docs/settlement.md explains each field.
    """

    version: int = Field(TERMS_VERSION, ge=1)
    currency: str = ""
    decimals: int = Field(2, ge=0, le=6)
    availability_per_kw_h: Rate = Decimal(0)
    availability_hours: Annotated[Rate, Field(le=8784)] | None = None
    availability_needs_percent: Percent = Decimal(0)
    activation_per_kwh: Rate = Decimal(0)
    activation_per_kw: Rate = Decimal(0)
    paid_up_to_percent: Annotated[Rate, Field(ge=100, le=10_000)] = Decimal(100)
    penalty_per_kwh: Rate = Decimal(0)
    tolerance_percent: Percent = Decimal(0)
    max_payment: Rate | None = None
    max_penalty: Rate | None = None
    netting: Literal["event", "interval"] = "event"
    min_coverage_percent: Percent = Decimal(90)
    needs_opt_in: bool = True
    needs_significance: bool = False
    readings_due: Annotated[Duration, Field(ge=timedelta(0), le=60 * DAY)] = DAY
    baseline: BaselineRule = BaselineRule()
    indicators: IndicatorTerms = IndicatorTerms()

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer(cls, given: object) -> object:
        version = given.get("version") if isinstance(given, Mapping) else None
        if isinstance(version, int) and version > TERMS_VERSION:
            raise ValueError(f"these terms are of version {version}; upgrade flexadr to read them")
        return given

    @field_validator("currency")
    @classmethod
    def _in_capitals(cls, given: str) -> str:
        if not re.fullmatch(r"([A-Za-z]{3})?", given.strip()):
            raise ValueError("must be an ISO 4217 code, such as EUR")
        return given.strip().upper()

    @model_validator(mode="after")
    def _check_currency(self) -> Self:
        if self.moves_money and not self.currency:
            raise ValueError("terms with a rate need a currency, such as EUR")
        return self

    @property
    def moves_money(self) -> bool:
        paid = self.availability_per_kw_h + self.activation_per_kwh + self.activation_per_kw
        return bool(paid + self.penalty_per_kwh)


def parse_terms(document: object) -> Terms:
    """Terms from parsed TOML or JSON. Raises `InputError`, naming the field."""
    try:
        return Terms.model_validate(document)
    except ValidationError as error:
        raise InputError(describe_invalid(error)) from None
