"""Runs a server or a client until Ctrl-C or SIGTERM."""

import signal
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress

from flexadr.cli.output import tell


def run_until_signalled(
    service: AbstractAsyncContextManager[object], on_start: Callable[[], None]
) -> None:
    import asyncio

    async def serve() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError):  # Windows; Ctrl-C then cancels this task
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with service:
            on_start()
            await stop.wait()

    with suppress(KeyboardInterrupt):
        asyncio.run(serve())
    tell("Stopped")
