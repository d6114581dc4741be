"""A VTN's word that its events have changed.

A notification only makes the VEN read the list. So one that is lost, late, repeated or forged can
never put a wrong event in force.
"""

from typing import Protocol

from flexadr.core.clock import Wakeup


class Doorbell:
    def __init__(self, wakeup: Wakeup) -> None:
        self._wakeup = wakeup
        self.rung = False

    def ring(self) -> None:
        self.rung = True
        self._wakeup.set()


class Notifier(Protocol):
    @property
    def listening(self) -> bool:
        """Whether changes can be expected to ring. While not, the VEN polls."""

    async def open(self) -> None:
        """Raises `InputError`."""

    async def subscribe(self, ven_id: str) -> None:
        """Make sure of the subscription; called again from time to time. Raises `LinkError`."""

    async def unsubscribe(self) -> None:
        """Raises `LinkError`."""

    async def close(self) -> None: ...
