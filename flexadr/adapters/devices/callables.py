"""Points that are the user's own Python functions."""

import asyncio
import inspect
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from flexadr.adapters.devices.from_python import load_names
from flexadr.adapters.devices.link import (
    MAX_POINTS,
    Device,
    DeviceError,
    Link,
    Raw,
    Surroundings,
    UnreachableError,
)
from flexadr.adapters.devices.payloads import as_raw
from flexadr.adapters.devices.points import Point, Value
from flexadr.core.errors import InputError

_Function = Annotated[str, Field(pattern=r"^[^.: ]+$")]


class CallablePoint(Point):
    """The names of `get()`, `set(value)` and `unset()`, which hands back."""

    get: _Function | None = None
    set: _Function | None = None
    unset: _Function | None = None

    @property
    def is_readable(self) -> bool:
        return self.get is not None

    @property
    def relinquishes(self) -> bool:
        return self.unset is not None

    @model_validator(mode="after")
    def _has_its_function(self) -> Self:
        if (self.set if self.writes else self.get) is None:
            raise ValueError(f"needs {'set' if self.writes else 'get'}, the name of a function")
        return self


class Callables(Device):
    """`source` is a module, or a file beside the site file."""

    source: str
    points: tuple[CallablePoint, ...] = Field((), alias="point", max_length=MAX_POINTS)
    _folder: Path = PrivateAttr(Path())

    @model_validator(mode="after")
    def _note_the_folder(self, info: ValidationInfo) -> Self:
        self._folder = info.context["folder"] if info.context else self._folder
        return self

    def link(self, surroundings: Surroundings) -> Link[Any]:
        try:
            found = load_names(self.source, self._folder)
        except Exception as error:
            raise InputError(f"cannot load {self.source!r}: {error}") from None
        for point in self.points:
            for name in filter(None, (point.get, point.set, point.unset)):
                if not callable(found.get(name)):
                    raise InputError(f"{self.source} has no function {name}")
        return CallablesLink(found, self.timeout.total_seconds())


class CallablesLink(Link[CallablePoint]):
    """Plain functions run one at a time, in a thread that can be abandoned."""

    keeps_time = True

    def __init__(self, functions: dict[str, Any], timeout_s: float) -> None:
        self._functions, self._timeout_s = functions, timeout_s
        self._turn = asyncio.Lock()
        self._running: Future[object] | None = None

    async def read(self, points: Sequence[CallablePoint]) -> list[Raw | DeviceError]:
        results = []
        for point in points:
            try:
                found = await self._call(point.get)
                results.append(as_raw(found.item() if hasattr(found, "item") else found))
            except UnreachableError:
                raise
            except DeviceError as error:
                results.append(error)
        return results

    async def write(self, point: CallablePoint, value: Value) -> Value:
        await self._call(point.set, value)
        return value

    async def relinquish(self, point: CallablePoint) -> None:
        await self._call(point.unset)

    async def _call(self, name: str | None, *arguments: Value) -> object:
        function = self._functions[name or ""]
        try:
            async with self._turn, asyncio.timeout(self._timeout_s):
                if inspect.iscoroutinefunction(function):
                    return await function(*arguments)
                return await self._in_thread(lambda: function(*arguments))
        except TimeoutError:
            raise UnreachableError(f"{name} has not returned in {self._timeout_s:g} s") from None
        except DeviceError:
            raise
        except Exception as error:
            raise DeviceError(f"{name} raised {error!r:.200}") from None

    async def _in_thread(self, work: Callable[[], object]) -> object:
        if self._running is not None and not self._running.done():
            raise UnreachableError("an earlier call has still not returned")
        future = self._running = Future[object]()
        future.set_running_or_notify_cancel()

        def run() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error if isinstance(error, Exception) else OSError(error))

        threading.Thread(target=run, daemon=True).start()
        return await asyncio.wrap_future(future)
