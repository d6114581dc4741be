"""Settings of the whole process that keep a large VTN quick. Only the commands apply them."""

import asyncio
import gc
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

MAX_OPEN_FILES = 131_072
# The loop gives up the GIL several times a request, and may wait this long to get it back.
_SWITCH_INTERVAL_S = 0.0001
_GC_THRESHOLDS = (5000, 2, 2)
_OLDEST_GENERATION = 2
_THAW_PERIOD_S = 3600


def new_loop() -> asyncio.AbstractEventLoop:
    """uvloop's, if it is installed."""
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


def open_files_allowed() -> int:
    if sys.platform == "win32":
        return MAX_OPEN_FILES
    import resource

    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return min(soft, MAX_OPEN_FILES) if soft > 0 else MAX_OPEN_FILES


def allow_more_open_files() -> None:
    """Up to the hard limit; the usual soft one is 1,024."""
    if sys.platform != "win32":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = min(hard, MAX_OPEN_FILES) if hard > 0 else MAX_OPEN_FILES
        if wanted > open_files_allowed():
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _freeze_survivors(phase: str, info: dict[str, int]) -> None:
    if phase == "stop" and info["generation"] == _OLDEST_GENERATION:
        gc.freeze()


@asynccontextmanager
async def tuned_process() -> AsyncIterator[None]:
    """For the length of the block.

    A full collection over 100,000 VENs stops the loop for a good part of a second. So what has
    survived one is left out of the next, and all is looked at again only once an hour.
    """
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def thaw() -> None:
        nonlocal timer
        gc.unfreeze()
        gc.collect()
        timer = loop.call_later(_THAW_PERIOD_S, thaw)

    interval_s, thresholds = sys.getswitchinterval(), gc.get_threshold()
    allow_more_open_files()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.set_threshold(*_GC_THRESHOLDS)
    gc.callbacks.append(_freeze_survivors)
    gc.freeze()
    timer = loop.call_later(_THAW_PERIOD_S, thaw)
    try:
        yield
    finally:
        timer.cancel()
        gc.callbacks.remove(_freeze_survivors)
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval_s)
