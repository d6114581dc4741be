"""What a kind of device provides: its table in the site file, and a link that speaks to it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, TypeVar

from pydantic import Field

from flexadr.adapters.devices.points import Age, Period, Point, Value
from flexadr.core.clock import Clock
from flexadr.core.errors import RefusedError
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.settings import Duration, Name, Settings

MAX_POINTS = 500
_CANCEL_AGAIN_S = 0.5
SECOND = timedelta(seconds=1)
Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]+$", max_length=253)]
Port = Annotated[int, Field(ge=1, le=65535)]
P = TypeVar("P", bound=Point)


class DeviceError(RefusedError):
    """A device refuses a request, or gives what cannot be used."""


class UnreachableError(DeviceError):
    """It does not answer. What it said before stands until that is too old."""


class OfflineError(UnreachableError):
    """It is known to be gone, and what it said before is void."""


class Raw(NamedTuple):
    """A value as the device gives it, and when it was true; None for just now."""

    value: Value
    time: datetime | None = None


@dataclass(frozen=True, slots=True)
class Surroundings:
    """A `passive` link must change nothing. Links keep a bus or a listener that they have in
    common in `shared`. `lease` is how long a command may outlive the VEN, and `zone` the site's."""

    clock: Clock
    lease: timedelta
    zone: tzinfo
    passive: bool = False
    shared: dict[object, Any] = field(default_factory=dict)


async def end_tasks(tasks: Sequence[asyncio.Task[None]]) -> None:
    """Cancels until they end: Python 3.11's `wait_for`, which the protocols' libraries use, drops
    a cancellation that comes together with a reply."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=_CANCEL_AGAIN_S)
    await asyncio.gather(*tasks, return_exceptions=True)


class Link(ABC, Generic[P]):
    """Calls may overlap. Each is cut off after the device's `timeout`, unless the link
    `keeps_time` for each of its requests. One that is pushed values calls `on_news`."""

    keeps_time: ClassVar[bool] = False
    on_news: Callable[[], None] = staticmethod(lambda: None)

    async def open(self) -> None:
        """Get ready, without waiting for the device. Raises `InputError`."""

    async def close(self) -> None:
        """Let go of the connection."""

    @abstractmethod
    async def read(self, points: Sequence[P]) -> Sequence[Raw | DeviceError]:
        """One result for each point. Raises `DeviceError` if the device as a whole fails."""

    @abstractmethod
    async def write(self, point: P, value: Value) -> Value:
        """Returns what a read should now give, after any rounding. Raises `DeviceError`."""

    async def relinquish(self, point: P) -> None:
        """Only for a point that `relinquishes`. Raises `DeviceError`."""
        raise DeviceError(f"{point.label} needs a release value")


class Device(Settings):
    """A `[[device]]` table. A kind narrows `points` to its own class of them."""

    name: Name
    kind: str
    every: Period = 5 * SECOND
    max_age: Age | None = None
    timeout: Annotated[Period, Field(le=MINUTE)] = 3 * SECOND
    settle: Annotated[Duration, Field(le=HOUR)] = 5 * SECOND
    confirm_within: Period = 15 * SECOND
    follow_within: Annotated[Duration, Field(le=HOUR)] = 3 * MINUTE
    retry_after: Age = 15 * MINUTE
    override_for: Age = 2 * HOUR
    writes_per_day: Annotated[int, Field(ge=1)] = 10_000
    points: tuple[Point, ...] = Field((), alias="point", max_length=MAX_POINTS)

    @cached_property
    def all_points(self) -> tuple[Point, ...]:
        """Those of its preset that the site file does not replace, and the site file's."""
        own = {(each.asset, each.quantity) for each in self.points if each.writes != "constant"}
        preset = [each for each in self.preset() if (each.asset, each.quantity) not in own]
        return (*preset, *self.points)

    def preset(self) -> Sequence[Point]:
        """The points that the table's other keys stand for."""
        return ()

    def age_limit(self, point: Point | None = None) -> timedelta:
        every = (point and point.every) or self.every
        return (point and point.max_age) or self.max_age or max(MINUTE, 3 * every)

    def write_limit(self, point: Point) -> int:
        return point.writes_per_day or self.writes_per_day

    @abstractmethod
    def link(self, surroundings: Surroundings) -> Link[Any]:
        """Raises `InputError` if an extra or a secret is missing."""
