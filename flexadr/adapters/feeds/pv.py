"""PV output from irradiance, by pvlib in a child process, which keeps pandas out of the VEN."""

import asyncio
import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec

import numpy as np

from flexadr.adapters.feeds.settings import FeedSettings
from flexadr.core.errors import InputError
from flexadr.core.extras import missing_extra
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid, steps_over

_TIMEOUT_S = 180.0
_USUAL_C = 15.0


def check_pvlib() -> None:
    if find_spec("pvlib") is None:
        raise missing_extra("PV from irradiance", "pv")


async def pv_output(columns: Mapping[str, Series], feed: FeedSettings, within: TimeGrid) -> Series:
    """In kW, for the irradiance's own steps that touch `within`. Raises `InputError`."""
    if "solar_w_m2" not in columns:
        raise InputError("it has no irradiance for its arrays")
    grid = steps_over(columns["solar_w_m2"].grid, within.start, within.end)
    solar_w_m2 = columns["solar_w_m2"].on(grid)
    outdoor_c = columns["outdoor_c"].on(grid) if "outdoor_c" in columns else solar_w_m2 * np.nan
    job = {
        "place": [feed.latitude, feed.longitude],
        "middles_s": [(time + grid.step / 2).timestamp() for time in grid.times()],
        "solar_w_m2": np.nan_to_num(solar_w_m2).clip(min=0).tolist(),
        "outdoor_c": np.nan_to_num(outdoor_c, nan=_USUAL_C).tolist(),
        "arrays": [each.model_dump() for each in feed.arrays],
    }
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", f"{__package__}.pv_child", stdin=pipe, stdout=pipe, stderr=pipe
    )
    try:
        out, errors = await asyncio.wait_for(
            child.communicate(json.dumps(job).encode()), _TIMEOUT_S
        )
    except TimeoutError:
        raise InputError(f"pvlib has not finished in {_TIMEOUT_S:g} s") from None
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
    if child.returncode:
        raise InputError(f"pvlib failed: {errors.decode(errors='replace').strip()[-200:]}")
    return Series(grid, np.where(np.isnan(solar_w_m2), np.nan, json.loads(out)))
