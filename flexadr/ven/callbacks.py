"""Calls the embedding program's functions, so that a slow or failing one harms nothing else."""

import asyncio
import inspect
import threading
from collections.abc import Callable
from concurrent.futures import Future
from datetime import timedelta
from typing import Any

from flexadr.core.errors import FlexadrError, InputError


class CallbackError(FlexadrError):
    """A callback raised (its error is the cause) or took too long."""


class Callback:
    """A coroutine function runs on the loop and a plain one in a thread.

    A thread cannot be stopped, so one that times out runs on. While `max_threads` do, calls fail.
    """

    def __init__(
        self, label: str, function: Callable[..., Any], timeout: timedelta, max_threads: int = 1
    ) -> None:
        if not callable(function):
            raise InputError(f"{label} must be a function, not {function!r:.60}")
        self._label, self._function = label, function
        self._timeout_s = timeout.total_seconds()
        self._free_threads = threading.Semaphore(max_threads)

    async def __call__(self, *arguments: object) -> Any:
        deadline = asyncio.timeout(self._timeout_s)
        try:
            async with deadline:
                if inspect.iscoroutinefunction(self._function):
                    return await self._function(*arguments)
                result = await self._in_thread(arguments)
                return await result if inspect.isawaitable(result) else result
        except CallbackError:
            raise
        except (Exception, asyncio.CancelledError) as error:
            if deadline.expired():
                raise CallbackError(f"{self._label} took over {self._timeout_s:g} s") from None
            raise CallbackError(f"{self._label} failed with {error!r:.200}") from error
        finally:
            task = asyncio.current_task()
            if task is not None and task.cancelling():  # the VEN stops, whatever the callback did
                raise asyncio.CancelledError

    def _in_thread(self, arguments: tuple[object, ...]) -> asyncio.Future[Any]:
        if not self._free_threads.acquire(blocking=False):
            raise CallbackError(f"{self._label} has not returned from an earlier call")
        outcome: Future[Any] = Future()
        outcome.set_running_or_notify_cancel()

        def work() -> None:
            try:
                try:
                    result = self._function(*arguments)
                finally:
                    self._free_threads.release()
            except BaseException as error:
                # A future can carry neither StopIteration nor, without ending the loop, SystemExit.
                failure = CallbackError(f"{self._label} failed with {error!r:.200}")
                failure.__cause__ = error
                outcome.set_exception(failure)
            else:
                outcome.set_result(result)

        # A daemon and no pool: a call that hangs must hold up neither name lookups nor the exit.
        threading.Thread(target=work, name=f"flexadr {self._label}", daemon=True).start()
        return asyncio.wrap_future(outcome)
