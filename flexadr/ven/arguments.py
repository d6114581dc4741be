"""Checks on what an embedding program passes to `Ven`. Each raises `InputError`."""

import os
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypeAlias

from flexadr.core.errors import InputError
from flexadr.core.opt import Window
from flexadr.core.times import DAY
from flexadr.profiles.openadr2.targets import Membership, check_device_classes

File: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]

_MAX_NAME, _MAX_NAMES = 200, 1000


def check_name(argument: str, text: object) -> None:
    if not (
        isinstance(text, str) and text.strip() and text.isprintable() and len(text) <= _MAX_NAME
    ):
        raise InputError(f"a VEN's {argument} must be 1 to {_MAX_NAME} printable characters")


def check_durations(**durations: object) -> None:
    for argument, duration in durations.items():
        if not isinstance(duration, timedelta) or not timedelta(0) < duration <= DAY:
            raise InputError(f"{argument} must be a timedelta above zero and of at most a day")


def check_basics(
    name: str, ven_id: str | None, period: timedelta | None, jitter: timedelta
) -> None:
    check_name("name", name)
    if ven_id:
        check_name("ven_id", ven_id)
    if period is not None:
        check_durations(poll_period=period)
    if jitter != timedelta(0):
        check_durations(poll_jitter=jitter)


def as_membership(**given: Names | None) -> Membership:
    named = {key: as_names(key, names) for key, names in given.items() if names is not None}
    check_device_classes(named.get("device_classes", ()))
    return Membership(**named)


def as_names(argument: str, given: Names) -> tuple[str, ...]:
    """One name stands for a list of one."""
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if len(names) > _MAX_NAMES:
        raise InputError(f"{argument} takes at most {_MAX_NAMES} names")
    for name in names:
        check_name(argument, name)
    return names


def as_path(given: File | None) -> Path | None:
    return None if given is None else Path(given).expanduser()


def as_windows(given: Iterable[tuple[datetime, datetime | None]]) -> tuple[Window, ...]:
    try:
        return tuple(Window(start, end) for start, end in given)
    except (TypeError, ValueError):
        raise InputError("windows is a list of (start, end) pairs; an end may be None") from None
