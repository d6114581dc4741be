"""A site's word on when, and with which of its resources, it takes part."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import NamedTuple

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.times import FIRST_YEAR, LAST_YEAR

MAX_WINDOWS = 1000
_NEVER = datetime.max.replace(tzinfo=UTC)


class OptReason(StrEnum):
    ECONOMIC = "economic"
    EMERGENCY = "emergency"
    MUST_RUN = "mustRun"
    NOT_PARTICIPATING = "notParticipating"
    OUTAGE = "outageRunStatus"
    OVERRIDE = "overrideStatus"
    PARTICIPATING = "participating"
    SCHEDULE = "x-schedule"


class Window(NamedTuple):
    """From `start` up to `end`, or (None) for good."""

    start: datetime
    end: datetime | None


@dataclass(frozen=True, slots=True)
class OptSchedule:
    """The times at which a site is (optIn) or is not (optOut) available.

    With no resources and no device classes it covers the whole site, and with no market context
    every programme. Several schedules may share an `id`, and are then cancelled together.
    """

    id: str
    opt: Opt
    windows: tuple[Window, ...]
    reason: str = OptReason.SCHEDULE
    market_context: str = ""
    resource_ids: tuple[str, ...] = ()
    device_classes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 1 <= len(self.windows) <= MAX_WINDOWS:
            raise InputError(f"an opt schedule takes 1 to {MAX_WINDOWS} windows")
        for number, (start, end) in enumerate(self.windows, start=1):
            if not all(map(_is_usable, (start, end or start))):
                raise InputError(
                    f"window {number} needs times with a UTC offset, "
                    f"in the years {FIRST_YEAR} to {LAST_YEAR}"
                )
            if end is not None and (end - start).total_seconds() < 1:
                raise InputError(f"window {number} must end at least a second after it starts")

    def overlaps(self, start: datetime, end: datetime | None) -> bool:
        return any(w.start < (end or _NEVER) and start < (w.end or _NEVER) for w in self.windows)


@dataclass(frozen=True, slots=True)
class ResourceOpt:
    """An answer to one event for some of a site's resources. It outlasts edits of the event."""

    id: str
    opt: Opt
    event_id: str
    version: int
    reason: str = OptReason.NOT_PARTICIPATING
    resource_ids: tuple[str, ...] = ()
    device_classes: tuple[str, ...] = ()


def is_opted_out(
    schedules: Iterable[OptSchedule],
    start: datetime,
    end: datetime | None,
    *,
    market_context: str = "",
    resource_id: str = "",
) -> bool:
    """Whether a resource ("": the whole site) is unavailable for any part of that time.

    `schedules` are in order of arrival. Of the optOut schedules that cover the resource and the
    programme, the latest counts (OpenADR 2.0b rules 203 and 205). One narrowed to device classes
    is passed over, since a resource's class is not known here.
    """
    latest: dict[str, OptSchedule] = {}
    for each in schedules:
        covers = not each.device_classes and resource_id in (each.resource_ids or (resource_id,))
        if each.opt is Opt.OUT and covers and each.market_context in ("", market_context):
            if not each.market_context:
                latest.clear()
            latest[each.market_context] = each
    counting = latest.get(market_context) or latest.get("")
    return counting is not None and counting.overlaps(start, end)


def _is_usable(time: object) -> bool:
    if not isinstance(time, datetime) or time.tzinfo is None:
        return False
    return FIRST_YEAR <= time.year <= LAST_YEAR
