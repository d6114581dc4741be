"""The relay's VEN, which answers an event only when it is told what to say."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from flexadr.core.clock import Clock, Wakeup
from flexadr.core.event import Event, Opt
from flexadr.core.times import DAY
from flexadr.relay.settings import RelaySettings, plain_arguments
from flexadr.ven.client import Ven
from flexadr.ven.timeline import Entry


class Upstream(Ven):
    """`on_news()` is called when an event waits for `answer`, or has been cancelled."""

    def __init__(
        self, settings: RelaySettings, journal: Path, clock: Clock, on_news: Callable[[], None]
    ) -> None:
        arguments = plain_arguments(settings.vtn)
        arguments["callback_timeout"] = DAY  # the relay's own patience ends long before
        super().__init__(**arguments, name=settings.name, journal=journal, clock=clock)
        self._on_news, self._answered = on_news, Wakeup()
        self.on_event(self._hold_back)

    def entries(self) -> list[Entry]:
        """Every event in the journal, with its answer."""
        return list(self._agenda.timeline.entries.values())

    def answer(self, event: Event, opt: Opt) -> None:
        """Does nothing if the utility has changed the event in the meantime."""
        if self._is_latest(event):
            self.opt(event.id, opt)
        self.look_again()

    def look_again(self) -> None:
        self._answered.set()

    def recall(self, name: str, default: Any) -> Any:
        kept = self._journal.note(f"relay {name}")
        return default if kept is None else kept

    def remember(self, name: str, value: Any) -> None:
        self._journal.set_note(f"relay {name}", value)

    def _is_latest(self, event: Event) -> bool:
        entry = self._agenda.timeline.entries.get(event.id)
        return entry is not None and entry.event is event and not event.cancelled

    async def _hold_back(self, event: Event) -> Opt:
        """An early optOut would make the utility turn elsewhere, and an early optIn be a lie."""
        self._on_news()
        while self._is_latest(event) and self._agenda.answer(event.id) is None:
            await self._clock.sleep_until(None, self._answered)
        return self._agenda.answer(event.id) or Opt.OUT
