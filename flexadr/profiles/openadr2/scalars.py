"""The schema's simple types, to and from text. Readers are given only text that validated."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from flexadr.core.times import DAY

_NOT_XML = "\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_SPECIAL = re.compile(f"[&<>\r{_NOT_XML}]")
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_DURATION = re.compile(
    r"([+-]?)P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?|(\d+)W"
)
# A year and a month have no fixed length. They are taken as 365 and 30 days.
_PART_SECONDS = (365 * 86400, 30 * 86400, 86400, 3600, 60, 1, 7 * 86400)


def write_text(text: str) -> str:
    """Escaped; a character that XML cannot hold becomes U+FFFD."""
    if text.isidentifier():  # as most rIDs are, and a report has thousands
        return text
    return _SPECIAL.sub(lambda found: _ESCAPES.get(found[0], "\ufffd"), text)


def read_token(text: str) -> str:
    return " ".join(text.split())


def read_bool(text: str) -> bool:
    return text.strip() in ("true", "1")


def write_bool(value: bool) -> str:
    return "true" if value else "false"


def write_float(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"


def read_time(text: str) -> datetime:
    """The schema admits no offset, and a time without its Z is UTC all the same."""
    text = text.strip().removesuffix("Z")
    if "T24" in text:
        return datetime.fromisoformat(text.replace("T24", "T00") + "Z") + DAY
    return datetime.fromisoformat(text + "Z")


def write_time(moment: datetime) -> str:
    if moment.tzinfo is None:
        raise ValueError(f"{moment} has no UTC offset")
    return moment.astimezone(UTC).isoformat()[:-6] + "Z"  # rule 1


def read_duration(text: str) -> timedelta:
    return _read_duration(text) if len(text) < 40 else _read_duration.__wrapped__(text)


@lru_cache(maxsize=256)
def _read_duration(text: str) -> timedelta:
    match = _DURATION.fullmatch(text)
    if match is None:
        raise ValueError(f"{text[:40]!r} is not a duration")
    sign, *parts = match.groups()
    seconds = sum(int(part) * size for part, size in zip(parts, _PART_SECONDS, strict=True) if part)
    return timedelta(seconds=-seconds if sign == "-" else seconds)


@lru_cache(maxsize=256)
def write_duration(duration: timedelta) -> str:
    """To the second (rule 1)."""
    total = round(duration.total_seconds())
    minutes, seconds = divmod(abs(total), 60)
    hours, minutes = divmod(minutes, 60)
    parts = "".join(f"{n}{unit}" for n, unit in ((hours, "H"), (minutes, "M"), (seconds, "S")) if n)
    return f"{'-' if total < 0 else ''}PT{parts or '0S'}"


class Scalar(NamedTuple):
    read: Callable[[str], Any]
    write: Callable[[Any], str]


TEXT = Scalar(str, write_text)
TOKEN = Scalar(read_token, write_text)
BOOL = Scalar(read_bool, write_bool)
INT = Scalar(int, "{:d}".format)
CODE = Scalar(int, "{:03d}".format)
FLOAT = Scalar(float, write_float)
TIME = Scalar(read_time, write_time)
DURATION = Scalar(read_duration, write_duration)
