"""`Relay`: both ends, and the tasks between them."""

from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from datetime import datetime
from pathlib import Path
from typing import Self

from flexadr.core.clock import Clock, SystemClock
from flexadr.core.errors import InputError
from flexadr.relay.downstream import Downstream
from flexadr.relay.links import Links
from flexadr.relay.reports import Reports
from flexadr.relay.settings import RelaySettings, plain_arguments
from flexadr.relay.upstream import Upstream
from flexadr.vtn.server import Vtn
from flexadr.vtn.services.background import in_rounds
from flexadr.vtn.settlement.alarm import Alarm

JOURNAL_FILE = "relay.journal"


class Relay:
    """A VEN toward a utility and a VTN toward its own sites, for an `async with` block.

    `data` and `token` are as for `Vtn`; the folder also holds the VEN's journal. Stopping it
    cancels nothing: the sites run on, and the next start catches up with the utility.
    """

    def __init__(
        self,
        settings: RelaySettings,
        data: Path | str | None = None,
        *,
        token: str | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._settings, self._clock = settings, clock or SystemClock()
        arguments = plain_arguments(settings.server)
        self._below = Downstream(data, token=token, clock=self._clock, **arguments)
        self._above: Upstream | None = None
        self._stack = AsyncExitStack()

    @property
    def vtn(self) -> Vtn:
        """The server for the sites."""
        return self._below

    @property
    def connected(self) -> bool:
        """Whether the utility answers."""
        return self._above is not None and self._above.connected

    async def __aenter__(self) -> Self:
        if self._above is not None:
            raise InputError("this relay is already running")
        settings, clock, below, news = self._settings, self._clock, self._below, Alarm(self._clock)

        def on_news() -> None:
            news.set(clock.now())

        async with AsyncExitStack() as stack:
            await stack.enter_async_context(below)
            below.on_enrolment(on_news)
            above = Upstream(settings, below.data / JOURNAL_FILE, clock, on_news)
            reports = Reports(above, below, settings, clock)
            await stack.enter_async_context(above)
            rounds: list[tuple[Alarm, str, Callable[[], Awaitable[datetime | None]]]] = [
                (news, "relaying events", Links(above, below, settings, clock).mend),
                (Alarm(clock), "the summed meter", reports.send_meter),
                (Alarm(clock), "the summed flexibility", reports.send_map),
            ]
            for each in rounds:
                await stack.enter_async_context(in_rounds(clock, *each))
            self._above, self._stack = above, stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._above = None
        await self._stack.aclose()
