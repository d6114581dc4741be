"""What the operator sends and gets back about settlement."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, Field

from flexadr.adapters.files import ReadOptions
from flexadr.core.times import parse_zone
from flexadr.measurement.settlement.totals import Totals
from flexadr.vtn.api.requests import Duration, Page, Request, Time, Word
from flexadr.vtn.settlement.records import Selection

MAX_PAGE_WITH_INPUTS = 200


class Since(Request):
    since: Time | None = Field(None, description="Default: now. Earlier events are settled again")


class Period(Request):
    start: Time
    end: Time


class Selected(Request):
    event: Word = ""
    programme: Word = ""
    site: Word = ""
    start: Time | None = Field(None, description="Only events that start at or after this")
    end: Time | None = Field(None, description="Only events that start before this")

    def selection(self, all_versions: bool = False) -> Selection:
        return Selection(self.event, self.programme, self.site, self.start, self.end, all_versions)


class StatementQuery(Selected, Page):
    versions: bool = Field(False, description="Also the versions that were superseded")
    inputs: bool = Field(False, description=f"With inputs; {MAX_PAGE_WITH_INPUTS} a page at most")

    @property
    def page_size(self) -> int:
        return min(self.limit, MAX_PAGE_WITH_INPUTS) if self.inputs else self.limit


class TotalsQuery(Selected):
    by: Literal["event", "programme", "site", "month"] = "programme"
    tz: Word = Field("UTC", description="The zone of months")


class TotalsView(BaseModel):
    total: Totals
    groups: dict[str, Totals]


class FileQuery(Request):
    """As the flags of `flexadr convert`. `column` and `select` take one value on each line."""

    name: Word = Field("the file", description="What messages call the file")
    tz: Word = Field("", description="Default: the site's")
    unit: Word | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamp: Literal["start", "end"] | None = None
    decimal: Literal["point", "comma"] | None = None
    values: Literal["interval", "cumulative"] | None = None
    step: Duration | None = None
    column: Word = ""
    select: Word = ""

    def options(self) -> ReadOptions:
        return ReadOptions(
            timezone=parse_zone(self.tz) if self.tz else None,
            columns=tuple(self.column.splitlines()),
            select=tuple(self.select.splitlines()),
            **{name: getattr(self, name) for name in _AS_GIVEN},
        )


_AS_GIVEN = ("unit", "date_order", "stamp", "decimal", "values", "step")


@dataclass(frozen=True, slots=True)
class Withdrawn:
    readings: int
