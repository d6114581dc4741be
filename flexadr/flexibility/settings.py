"""The base and the value types of everything that a site file sets."""

import unicodedata
from collections.abc import Mapping
from datetime import timedelta
from difflib import get_close_matches
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from flexadr.core.times import DAY, parse_duration, parse_zone

MAX_NAME_LENGTH = 100
# Text that is pasted from a page or a document has these, and they look like any other space.
_NO_BREAK_SPACES = str.maketrans("\u00a0\u2007\u202f", "   ")


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _duration(value: object) -> object:
    if isinstance(value, timedelta):
        return value
    if not isinstance(value, str) and value != 0:
        raise ValueError('needs a unit and quotes, such as "30m" or "2h"')
    return parse_duration(str(value))


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError("is a share from 0 to 1; write 0.5 for 50 %")
    return value


def _band(edges: tuple[float, float]) -> tuple[float, float]:
    if edges[0] > edges[1]:
        raise ValueError("must be [lowest, highest], in that order")
    return edges


def _name(text: str) -> str:
    has_control = any(unicodedata.category(each) in ("Cc", "Zl", "Zp") for each in text)
    if not text.strip() or len(text) > MAX_NAME_LENGTH or has_control:
        raise ValueError(f"must be 1 to {MAX_NAME_LENGTH} printable characters")
    return text.translate(_NO_BREAK_SPACES)


def lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(ge=1e-6, le=1e8)]
NotNegative = Annotated[Number, Field(ge=0, le=1e8)]
Price = Annotated[Number, Field(ge=-1e8, le=1e8)]
Share = Annotated[Number, AfterValidator(_share)]
Efficiency = Annotated[Share, Field(ge=0.1)]
Cop = Annotated[Number, Field(ge=0.1, le=20)]
Celsius = Annotated[Number, Field(ge=-90, le=150)]
Kelvin = Annotated[Number, Field(ge=0, le=50)]
CelsiusBand = Annotated[tuple[Celsius, Celsius], AfterValidator(_band)]
Duration = Annotated[timedelta, BeforeValidator(_duration), Field(ge=timedelta(0), le=366 * DAY)]
Name = Annotated[str, AfterValidator(_name)]
TimeZone = Annotated[ZoneInfo, BeforeValidator(lambda zone: parse_zone(str(zone)))]


def nearest_hint(word: str, known: list[str]) -> str:
    """The cure for a misspelt word."""
    longer = [each for each in known if each.startswith(f"{word.lower()}_")]
    nearest = longer or get_close_matches(word.lower(), known, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"use one of {', '.join(known)}"


class Settings(BaseModel):
    """Frozen, finite, and with no key that it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, Mapping) else ():
            if key not in known and key not in cls.model_fields:
                shown = str(key)[:60]
                raise ValueError(f"{shown!r} is not a known key; {nearest_hint(shown, known)}")
        return given

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """As pydantic's, but cached properties are worked out anew."""
        copy = super().model_copy(update=update, deep=deep)
        for cached in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[cached]
        return copy

    def __getstate__(self) -> dict[Any, Any]:
        return BaseModel.__getstate__(self.model_copy())
