"""When a background job must next look at the database. Until then it costs nothing."""

import asyncio
from contextlib import suppress
from datetime import datetime, timedelta

from flexadr.core.clock import Clock, Wakeup

# A VEN that catches up sends many reports in a row; they should make one version, not many.
QUIET_TIME = timedelta(seconds=5)


class Alarm:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._at: datetime | None = None
        self._wakeup = Wakeup()
        self._idle = asyncio.Event()

    def set(self, moment: datetime | None) -> None:
        """Ring by `moment` at the latest."""
        if moment is not None and (self._at is None or moment < self._at):
            self._at = moment
            if moment <= self._clock.now():
                self._idle.clear()
            self._wakeup.set()

    async def ringing(self) -> None:
        """Return once it is time. The one caller counts as busy until it calls again."""
        while self._at is None or self._clock.now() < self._at:
            self._idle.set()
            await self._clock.sleep_until(self._at, self._wakeup)
        self._at = None
        self._idle.clear()

    async def answered(self, patience_s: float) -> None:
        """Wait, for so many real seconds at most, until the work that is due has been done."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), patience_s)
