"""Values picked from a peer's JSON by a dotted path, such as `emeters.0.power`."""

import json
import math
import re
from datetime import datetime, timedelta, tzinfo
from typing import Any

from flexadr.core.errors import InputError
from flexadr.core.times import EPOCH, parse_time

_PART = re.compile(r'"([^"]*)"|([^.\[\]]+)')
_MILLISECONDS_FROM = 1e11


class NoSuchKeyError(InputError):
    """A path leads nowhere."""


def parse_json(content: bytes | str) -> Any:
    """Raises `InputError`."""
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        raise InputError("it is not JSON") from None


def pick(document: Any, path: str) -> Any:
    """A key with a dot in it goes in double quotes. Raises `InputError`."""
    for quoted, plain in _PART.findall(path.removeprefix("$")):
        key = quoted or plain
        if isinstance(document, dict) and key in document:
            document = document[key]
        elif isinstance(document, list) and key in map(str, range(min(len(document), 10_000))):
            document = document[int(key)]
        else:
            known = ", ".join(list(document)[:8])[:120] if isinstance(document, dict) else ""
            raise NoSuchKeyError(f"it has no {key!r}" + (f", only {known}" if known else ""))
    return document


def as_time(stamp: object, zone: tzinfo | None = None) -> datetime:
    """From ISO 8601, or seconds or milliseconds since 1970. Raises `InputError`."""
    if isinstance(stamp, int | float) and 0 <= stamp < 50 * _MILLISECONDS_FROM:
        seconds = stamp / 1000 if stamp >= _MILLISECONDS_FROM else stamp
        return EPOCH + timedelta(seconds=seconds)
    return parse_time(str(stamp)[:60], zone)


def as_number(value: object) -> float:
    """Raises `InputError` for all but a finite number, or its text."""
    try:
        if isinstance(value, int | float | str) and math.isfinite(number := float(value)):
            return number
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{value!r:.40} is not a number")
