"""The schema's simple types. Each takes its text on the wire or its Python value."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field
from pydantic_core import PydanticCustomError

XML_SPACE = " \t\r\n"
MAX_TEXT_CHARACTERS = 10_000
MAX_NUMBER_CHARACTERS = 60
MAX_AMOUNT = Decimal(10) ** 15
UNSUPPORTED = "unsupported"  # the type of an error in a value that the schema itself allows

_OFFSET = r"(?P<offset>Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))?"
_DAY = r"(?P<year>-?(?:[1-9]\d{4,}|\d{4}))-(?P<month>\d\d)-(?P<day>\d\d)"
_TIME = r"(?P<time>(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?|24:00:00(?:\.0+)?)"
_DURATION = (
    r"(-)?P(?=.)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?"
    r"(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d*)?|\.\d+)S)?)?"
)
# Years and months have no fixed length. No market's ISP is that long, so a nominal one will do.
_DURATION_SECONDS = (365 * 86400, 30 * 86400, 86400, 3600, 60, 1)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _unsupported(why: str) -> PydanticCustomError:
    return PydanticCustomError(UNSUPPORTED, "{why}", {"why": why})


def _spelled(pattern: str, text: str, what: str) -> re.Match[str]:
    text = text.strip(XML_SPACE)
    if len(text) > MAX_NUMBER_CHARACTERS:
        raise _unsupported(f"is longer than the limit of {MAX_NUMBER_CHARACTERS} characters")
    if match := re.fullmatch(pattern, text, re.ASCII):
        return match
    raise ValueError(f"is not {what}")


def _text(text: str) -> str:
    if len(text) > MAX_TEXT_CHARACTERS:
        raise _unsupported(f"is longer than the limit of {MAX_TEXT_CHARACTERS:,} characters")
    if _NOT_XML.search(text):
        raise ValueError("holds a character that XML cannot carry")
    return text.strip(XML_SPACE)


def _matching(pattern: str, what: str) -> AfterValidator:
    compiled = re.compile(pattern, re.ASCII)

    def check(text: str) -> str:
        trimmed = _text(text)
        # The schema applies a pattern to the padding too.
        if not (compiled.fullmatch(text) and compiled.fullmatch(trimmed)):
            raise ValueError(f"is not {what}")
        return trimmed

    return AfterValidator(check)


def _version(text: str) -> str:
    if not re.fullmatch(r"3\.[01]\.\d+", text):
        raise _unsupported("is not supported; speak 3.0.0 or 3.1.0")
    return text


def _integer(value: object) -> object:
    return int(_spelled(r"[+-]?\d+", value, "an integer")[0]) if isinstance(value, str) else value


def _within_64_bits(value: int) -> int:
    if not -(2**63) <= value < 2**63:
        raise _unsupported("does not fit in 64 bits")
    return value


def _decimal(value: object) -> object:
    if isinstance(value, str):
        return Decimal(_spelled(r"[+-]?(\d+(\.\d*)?|\.\d+)", value, "a decimal number")[0])
    return value


def _places(most: int) -> AfterValidator:
    def check(value: Decimal) -> Decimal:
        if len(f"{value:f}".partition(".")[2].rstrip("0")) > most:
            raise ValueError(f"has more than {most} decimals")
        return value

    return AfterValidator(check)


def _bounded(value: Decimal) -> Decimal:
    if abs(value) >= MAX_AMOUNT:
        raise _unsupported(f"is beyond the limit of {MAX_AMOUNT:.0e}")
    return value


def _boolean(value: object) -> object:
    if isinstance(value, str):
        return _spelled("true|false|1|0", value, "true or false")[0] in ("true", "1")
    return value


def _day_of(match: re.Match[str]) -> date:
    year = int(match["year"])
    if year and not 2 <= year <= 9998:
        raise _unsupported("lies outside the years 2 to 9998")
    return date(year, int(match["month"]), int(match["day"]))


def _day(value: object) -> object:
    if isinstance(value, str):
        return _day_of(_spelled(_DAY + _OFFSET, value, "a date such as 2026-03-05"))
    return value


def _instant(value: object) -> object:
    if not isinstance(value, str):
        return value
    match = _spelled(f"{_DAY}T{_TIME}{_OFFSET}", value, "a time such as 2026-03-05T17:00:00Z")
    day = _day_of(match)
    if not match["offset"]:
        raise _unsupported("has no UTC offset, so it is ambiguous")
    if match["time"].startswith("24"):
        return datetime.fromisoformat(f"{day}T00:00{match['offset']}") + timedelta(days=1)
    return datetime.fromisoformat(f"{day}T{match['time']}{match['offset']}")


def _duration(value: object) -> object:
    if not isinstance(value, str):
        return value
    minus, *counts = _spelled(_DURATION, value, "a duration such as PT15M").groups()
    seconds = sum(float(n or 0) * size for n, size in zip(counts, _DURATION_SECONDS, strict=True))
    if seconds > 1e10:
        raise _unsupported("is longer than the limit of 300 years")
    return timedelta(seconds=-seconds if minus else seconds)


Text = Annotated[str, AfterValidator(_text)]
Version = Annotated[str, _matching(r"\d+\.\d+\.\d+", "a version"), AfterValidator(_version)]
Uuid = Annotated[str, _matching(r"[0-9A-Fa-f]{8}(-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}", "a UUID")]
Address = Annotated[
    str,
    _matching(
        r"ea1\.\d{4}-\d\d\.[^\r\n]{1,244}:[^\r\n]{1,244}|ean\.\d{12,34}",
        "an entity address: ean. and 12 to 34 digits, or ea1.YYYY-MM.reversed.domain:id",
    ),
]
Domain = Annotated[
    str,
    _matching(r"([a-z0-9]+(-[a-z0-9]+)*\.)+[a-z]{2,}", "a lower-case domain such as dso.example"),
]
Currency = Annotated[str, _matching("[A-Z]{3}", "a currency code such as EUR")]
ZoneName = Annotated[
    str,
    _matching(
        r"(Africa|America|Australia|Europe|Pacific)/[a-zA-Z0-9_/]{3,}",
        "a time zone in Africa, America, Australia, Europe or Pacific",
    ),
]
# The released schemas ask for 16 digits; real codes, and both Shapeshifter libraries, have 18.
Ean = Annotated[str, _matching(r"[Ee]\d{16}(\d\d)?", "E and 16 or 18 digits")]
Integer = Annotated[int, BeforeValidator(_integer), AfterValidator(_within_64_bits)]
Positive = Annotated[int, Field(ge=1), BeforeValidator(_integer), AfterValidator(_within_64_bits)]
Long = Annotated[int, Field(ge=-(2**63), lt=2**63), BeforeValidator(_integer)]
Number = Annotated[Decimal, BeforeValidator(_decimal), AfterValidator(_bounded)]
Money = Annotated[Number, _places(4)]
Factor = Annotated[Decimal, Field(gt=0, le=1), BeforeValidator(_decimal), _places(2)]
Boolean = Annotated[bool, BeforeValidator(_boolean)]
Day = Annotated[date, BeforeValidator(_day)]
Instant = Annotated[
    AwareDatetime, BeforeValidator(_instant), AfterValidator(lambda at: at.astimezone(UTC))
]
Length = Annotated[timedelta, BeforeValidator(_duration)]


def spell(value: object) -> str:
    """The text of a value on the wire."""
    match value:
        case bool():
            return str(value).lower()
        case datetime():
            return value.isoformat().replace("+00:00", "Z")
        case timedelta():
            sign, seconds = "-" if value.days < 0 else "", abs(value).total_seconds()
            if seconds % 60:
                return f"{sign}PT{f'{seconds:f}'.rstrip('0').rstrip('.')}S"
            return f"{sign}PT{seconds // 60:.0f}M"
        case Decimal():
            # Two decimals wherever they suffice: the Java library refuses any other count for EUR.
            whole, _, fraction = f"{value or Decimal(0):f}".partition(".")
            return f"{whole}.{fraction.rstrip('0'):0<2}"
    return str(value)
