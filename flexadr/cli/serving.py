"""Runs a server or a client until Ctrl-C or SIGTERM."""

import os
import signal
import socket
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress

from flexadr.cli.output import tell


def run_until_signalled(
    service: AbstractAsyncContextManager[object],
    on_start: Callable[[], None],
    *,
    busy: bool = False,
) -> None:
    """`busy` tunes the whole process for a VTN's load; see `flexadr.vtn.tuning`."""
    import asyncio

    tuned: AbstractAsyncContextManager[object] = nullcontext()
    new_loop = None
    if busy:
        from flexadr.vtn import tuning

        tuned, new_loop = tuning.tuned_process(), tuning.new_loop

    async def serve() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError):  # Windows; Ctrl-C then cancels this task
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with tuned, service:
            on_start()
            await stop.wait()

    with suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(serve())
    tell("Stopped")


def tell_systemd_of_start() -> None:
    """For a unit of Type=notify; see sd_notify(3). Anywhere else it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.sendto(b"READY=1", "\0" + address[1:] if address[0] == "@" else address)
