"""Reads a point through the site's callback, once a period."""

import logging
from collections.abc import Mapping

from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.reading import Point, PointKind, Reading, ResourceStatus
from flexadr.core.times import HOUR, floor_time
from flexadr.ven.callbacks import Callback, CallbackError
from flexadr.ven.journal import JournalError
from flexadr.ven.outbox import MAX_POINTS, Outbox, checked_value

log = logging.getLogger("flexadr.ven")

OWN_STATUS = Point("online", "", HOUR, PointKind.STATUS)


def lacks_status(points: Mapping[str, Point]) -> bool:
    """Whether to add `OWN_STATUS`: a 2.0b VEN that offers usage offers a status (rule 510)."""
    kinds = {point.kind for point in points.values()}
    has_room = OWN_STATUS.name not in points and len(points) < MAX_POINTS
    has_usage = not kinds.isdisjoint((PointKind.USAGE, PointKind.ESTIMATE))
    return has_usage and has_room and PointKind.STATUS not in kinds


async def read_own_status() -> ResourceStatus:
    """A VEN that can be asked is online."""
    return ResourceStatus.ONLINE


async def keep_sampling(point: Point, read: Callback, outbox: Outbox, clock: Clock) -> None:
    """At once, and then at each multiple of the period. A failure gives a missing reading."""
    last_failure = ""
    while True:
        time = clock.now().replace(microsecond=0)
        try:
            value, last_failure = checked_value(point, await read()), ""
        except (CallbackError, InputError) as error:
            if str(error) != last_failure:
                log.error("%s; the reading is missing", error, exc_info=error.__cause__)
            value, last_failure = None, str(error)
        try:
            outbox.publish([Reading(point.name, time, value, point.unit)])
        except JournalError as error:
            log.error("a reading of %r is lost: %s", point.name, error)
        await clock.sleep_until(floor_time(clock.now(), point.period) + point.period)
