"""Names, times and durations. They are kept as text, so that they read back as written."""

import calendar
import math
import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field, PlainValidator, StrictInt

from flexadr.core.times import LAST_YEAR

AT_ONCE, AT_ONCE_3_0 = "0001-01-01", "0000-00-00"
FOREVER = "P9999Y"
NEVER = datetime.max.replace(tzinfo=UTC)  # the end of what lasts forever
MAX_TEXT = 8000

_PLACEHOLDER = re.compile(r"(0001-01-01|0000-00-00)(T00:00:00(\.0+)?(Z|\+00:00)?)?")
_TIME = re.compile(
    r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d{1,30})?([Zz]|[+-]\d\d:[0-5]\d)", re.ASCII
)
_DURATION = re.compile(
    r"(-?)P(?=\d|T\d)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)([DW]))?"
    r"(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?",
    re.ASCII,
)
_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:(?:[\w.~:/?#\[\]@!$&'()*+,;=-]|%[0-9A-Fa-f]{2})*", re.A)
_SECONDS_IN_MONTH = 30 * 86400
_FOREVER_S = 250 * 12 * _SECONDS_IN_MONTH  # from any year in range, this ends out of range


class Length(NamedTuple):
    """An ISO 8601 duration. Months are calendar months in UTC; a day is 24 hours."""

    months: int
    seconds: float

    @property
    def rough_seconds(self) -> float:
        return self.months * _SECONDS_IN_MONTH + self.seconds

    @property
    def is_forever(self) -> bool:
        """By value, since peers also send P9999Y0M0DT0H0M0S or as many days."""
        return self.rough_seconds >= _FOREVER_S

    def after(self, start: datetime) -> datetime:
        """The end of this length, which is not negative; `NEVER` past the last year in range."""
        if self.is_forever or start.year > LAST_YEAR:
            return NEVER
        if self.months:
            year, month = divmod(start.year * 12 + start.month - 1 + self.months, 12)
            day = min(start.day, calendar.monthrange(year, month + 1)[1])
            start = start.replace(year, month + 1, day)
        end = start + timedelta(seconds=self.seconds)
        return NEVER if end.year > LAST_YEAR else end


@lru_cache(maxsize=256)
def read_length(text: str) -> Length:
    found = _DURATION.fullmatch(text) if len(text) <= 100 else None
    if found is None:
        raise ValueError("must be an ISO 8601 duration such as PT15M")
    minus, years, months, days, day_unit, hours, minutes, seconds = found.groups("0")
    sign, day_s = -1 if minus else 1, 86400 * (7 if day_unit == "W" else 1)
    total_s = int(days) * day_s + int(hours) * 3600 + int(minutes) * 60 + float(seconds)
    return Length(sign * (12 * int(years) + int(months)), sign * total_s)


def write_length(length: timedelta | None) -> str:
    """None is forever."""
    if length is None:
        return FOREVER
    minutes, rest = divmod(length, timedelta(minutes=1))
    hours, minutes = divmod(minutes, 60)
    seconds = f"{rest.total_seconds():f}".rstrip("0").rstrip(".")
    parts = [f"{hours}H", f"{minutes}M", f"{seconds}S"]
    return "PT" + ("".join(part for part in parts if part[:-1] != "0") or "0S")


def is_placeholder(text: str | None) -> bool:
    """Whether a start stands for "at once" or "after the one before", in either version."""
    return text is not None and _PLACEHOLDER.fullmatch(text) is not None


def read_time(text: str) -> datetime:
    """An RFC 3339 time, with the offset that it was written in."""
    try:
        if _TIME.fullmatch(text):
            return datetime.fromisoformat(text.upper())
    except ValueError:
        pass
    raise ValueError("must be a date and time with an offset, such as 2026-03-05T17:00:00Z")


def write_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _time(text: str) -> str:
    read_time(text)
    return text.replace(" ", "T")


def _start(text: str) -> str:
    return text if is_placeholder(text) else _time(text)


def _length(text: str) -> str:
    read_length(text)
    return text


def _uri(text: str) -> str:
    if not _URI.fullmatch(text):
        raise ValueError("must be an absolute URI")
    return text


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("must not hold a NUL character")
    return text


def _number(value: Any) -> Any:
    if not is_number(value) or abs(value) > 1e308 or math.isnan(value):
        raise ValueError("must be a finite number")
    return value


def _value(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() >= {"x", "y"}:
        return {"x": _number(value["x"]), "y": _number(value["y"])}
    if isinstance(value, bool) or (isinstance(value, str) and len(value) <= MAX_TEXT):
        return value
    if is_number(value):
        return _number(value)
    raise ValueError(f"must be a number, a boolean, a point or text of up to {MAX_TEXT} characters")


Name = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_without_nul)]
Text = Annotated[str, Field(max_length=MAX_TEXT), AfterValidator(_without_nul)]
ObjectId = Annotated[str, Field(pattern=r"^[a-zA-Z0-9_-]{1,128}$")]
Uri = Annotated[str, Field(min_length=2, max_length=MAX_TEXT), AfterValidator(_uri)]
Time = Annotated[str, AfterValidator(_time)]
Start = Annotated[str, AfterValidator(_start)]
Duration = Annotated[str, AfterValidator(_length)]
Int32 = Annotated[StrictInt, Field(ge=-(2**31), lt=2**31)]
Number = Annotated[Any, PlainValidator(_number)]  # so that 1 does not come back as 1.0
Value = Annotated[Any, PlainValidator(_value)]
