"""Reads a point through the site's callback, once a period."""

import logging

from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.reading import Point, Reading
from flexadr.core.times import floor_time
from flexadr.ven.callbacks import Callback, CallbackError
from flexadr.ven.journal import JournalError
from flexadr.ven.outbox import Outbox, checked_value

log = logging.getLogger("flexadr.ven")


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
