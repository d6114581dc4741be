"""Instants, durations and time zones, to and from the text that people type."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from flexadr.core.errors import InputError

MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
FIRST_YEAR, LAST_YEAR = 1970, 2200
MAX_DURATION = 3660 * DAY

_UNIT_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_DURATION = re.compile(
    r"p?(?:(?P<d>\d{1,9})d)?t?(?:(?P<h>\d{1,9}(?:\.\d+)?)h)?"
    r"(?:(?P<m>\d{1,9}(?:\.\d+)?)m(?:in)?)?(?:(?P<s>\d{1,9}(?:\.\d+)?)s)?"
)


def parse_zone(name: str) -> ZoneInfo:
    """The IANA zone of that name."""
    try:
        return ZoneInfo(name.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}; use an IANA name such as Europe/Amsterdam"
        ) from None


def parse_time(text: str, zone: tzinfo | None = None) -> datetime:
    """An ISO 8601 time as UTC. One without an offset is read in `zone`, never in the host's."""
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(
            f"{text!r} is not an ISO 8601 time; write it like 2026-03-05T17:00+01:00"
        ) from None
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(f"{text!r} lies outside the years {FIRST_YEAR} to {LAST_YEAR}")
    if moment.tzinfo is None:
        if zone is None:
            raise InputError(f"{text!r} has no UTC offset; end it with Z or one such as +01:00")
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"{text!r} falls in a clock change in {zone}; add its UTC offset")
    return moment.astimezone(UTC)


def parse_duration(text: str) -> timedelta:
    """A duration such as 90s, 15m, 1h30m, 2d or PT15M."""
    spelled = text.strip().lower().replace(" ", "")
    if spelled == "0":
        return timedelta(0)
    match = _DURATION.fullmatch(spelled)
    means_months = spelled.startswith("p") and "m" in spelled and "t" not in spelled
    if match is None or not any(match.groups()) or means_months:
        raise InputError(f"{text!r} is not a duration; write it like 30s, 15m, 1h30m or 2d")
    seconds = sum(float(match[unit] or 0) * size for unit, size in _UNIT_SECONDS.items())
    if seconds > MAX_DURATION.total_seconds():
        raise InputError(f"{text!r} is longer than the limit of {MAX_DURATION.days} days")
    return timedelta(seconds=seconds)


def format_duration(duration: timedelta) -> str:
    """The shortest spelling that `parse_duration` reads back, to the second."""
    seconds, parts = round(duration.total_seconds()), []
    for unit, size in _UNIT_SECONDS.items():
        count, seconds = divmod(seconds, size)
        if count:
            parts.append(f"{count}{unit}")
    return "".join(parts) or "0s"


def floor_time(moment: datetime, step: timedelta) -> datetime:
    """The latest multiple of `step` since the epoch that is not after `moment`, in UTC."""
    return EPOCH + (moment - EPOCH) // step * step
