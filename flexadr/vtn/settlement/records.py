"""What the VTN keeps for settlement."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, field_validator

from flexadr.core.times import HOUR, parse_zone
from flexadr.measurement.indicators.sources import check_country
from flexadr.measurement.settlement.statement import Inputs, Outcome

UPLOADED = "uploaded:"  # starts the name of each point that only the operator may write

LAST_REPORT_WITHIN = HOUR  # of a day's end

PointName = Annotated[str, Field(max_length=1024)]


class SiteSettings(BaseModel):
    """What the VTN cannot learn from a site's VEN. "" means not set.

    `committed_kw` is what the site owes in an event that names no power. The points are the VEN's:
    `meter_point` is needed only if several could be the whole site's meter.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    timezone: str = Field("", max_length=100)
    country: str = Field("", max_length=100)
    committed_kw: float = Field(0.0, ge=0, le=1e9)
    meter_point: PointName = ""
    outdoor_point: PointName = ""
    generation_point: PointName = ""
    room_points: tuple[PointName, ...] = Field((), max_length=20)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        return name and parse_zone(name).key

    @field_validator("country")
    @classmethod
    def _known_country(cls, code: str) -> str:
        check_country(code)
        return code.strip().upper()


class Cause(StrEnum):
    """Why a version was issued."""

    FIRST = "first"
    DAY_COMPLETE = "day-complete"
    CORRECTION = "correction"  # late or changed readings, or the site's settings
    TERMS = "terms"


class IssuedStatement(Outcome):
    """One version. A `provisional` one came before the day's end, so a rebound may be missing."""

    version: int
    issued_at: datetime
    cause: Cause
    provisional: bool
    latest: bool
    inputs: Inputs | None = None


@dataclass(frozen=True, slots=True)
class Selection:
    """Statements of events that start from `start` up to `end`; what is empty selects all."""

    event_id: str = ""
    programme: str = ""
    site: str = ""
    start: datetime | None = None
    end: datetime | None = None
    all_versions: bool = False


@dataclass(frozen=True, slots=True)
class Account:
    """One site's side of a closed event. `changes` counts the reports that it rests on.

    A reading stamped before `event_until` makes it due, and so does one up to `day_until` once
    the day's last reports have had their time.
    `committed_kw` is the site's when the event was closed.
    """

    ven_key: int
    event_id: str
    committed_kw: float
    event_until: datetime
    day_until: datetime
    due_at: datetime | None
    changes: int = 0


@dataclass(frozen=True, slots=True)
class Upload:
    """What was stored of a meter file, and what the reader understood of it."""

    start: datetime
    end: datetime
    step: str
    readings: int
    missing: int
    points: list[str]
    notes: list[str]
