"""One whole load run."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress

from flexadr.simulation.load.generator import generate
from flexadr.simulation.load.records import Load, Outcome, Target
from flexadr.vtn.tuning import new_loop, tuned_process


def run_load(
    load: Load,
    vtn: AbstractAsyncContextManager[Target],
    on_progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """On the main thread. Ctrl-C and SIGTERM clear up, and raise `KeyboardInterrupt`."""

    async def run() -> Outcome:
        with suppress(NotImplementedError):  # Windows
            loop = asyncio.get_running_loop()
            loop.add_signal_handler(signal.SIGTERM, signal.raise_signal, signal.SIGINT)
        async with tuned_process(), vtn as target:
            return await generate(load, target, on_progress)

    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(run())
