"""What the site wants of the VTN's own reports, and the readings on their way to its callback."""

import logging
from collections import deque
from dataclasses import dataclass
from datetime import datetime, timedelta

from flexadr.core.clock import Clock, Wakeup
from flexadr.core.errors import InputError
from flexadr.core.reading import Point, Reading
from flexadr.ven.callbacks import Callback, CallbackError

log = logging.getLogger("flexadr.ven")

MAX_WISHES = 500
MAX_WAITING_READINGS = 200_000


@dataclass(frozen=True, slots=True, eq=False)
class Wish:
    """A point's readings `every` so often, its past ones `since` a time, or else its latest."""

    point: str
    every: timedelta | None = None
    since: datetime | None = None


class Inbox:
    def __init__(self, clock: Clock, to_send: Wakeup) -> None:
        self._clock, self._to_send = clock, to_send
        self.points: list[Point] = []
        self.wishes: list[Wish] = []
        self._waiting: deque[Reading] = deque()
        self._arrived = Wakeup()

    def add(self, wish: Wish) -> None:
        """A periodic wish replaces the point's earlier one."""
        kept = [w for w in self.wishes if not (wish.every and w.every and w.point == wish.point)]
        if len(kept) >= MAX_WISHES:
            raise InputError(f"a VEN has at most {MAX_WISHES} requests open")
        self.wishes = [*kept, wish]
        self._to_send.set()

    def withdraw(self, point: str) -> None:
        self.wishes = [each for each in self.wishes if each.point != point]
        self._to_send.set()

    def deliver(self, readings: list[Reading]) -> bool:
        """Whether there was room for them."""
        if len(self._waiting) + len(readings) > MAX_WAITING_READINGS:
            return False
        self._waiting += readings
        self._arrived.set()
        return True

    async def keep_telling(self, tell: Callback) -> None:
        while True:
            if readings := list(self._waiting):
                self._waiting.clear()
                try:
                    await tell(readings)
                except CallbackError as error:
                    log.error("%s; those readings are lost", error, exc_info=error.__cause__)
            await self._clock.sleep_until(None, self._arrived)
