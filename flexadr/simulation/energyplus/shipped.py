"""The engine's version, and the models and weather that come with it, by their short names."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from flexadr.core.errors import InputError
from flexadr.core.extras import missing_extra
from flexadr.flexibility.settings import nearest_hint


def require_engine() -> None:
    """Raises `InputError` where EnergyPlus cannot be run."""
    if find_spec("pyenergyplus") is None:
        raise missing_extra("EnergyPlus", "energyplus")
    if not hasattr(os, "fork"):
        raise InputError("this simulation forks EnergyPlus, which Windows cannot; run it under WSL")


def engine_version() -> str:
    """Such as "25.2". The package has numbers of its own, but its models have the engine's."""
    text = shipped_models()["small-office"].read_text(errors="replace")
    return re.findall(r"(?im)^\s*Version,\s*(\d+\.\d+)", text)[0]  # type: ignore[no-any-return]


def shipped_models() -> dict[str, Path]:
    """The DOE reference buildings, and after `ashrae-` the prototypes of ASHRAE 90.1."""
    from pyenergyplus.dataset import ashrae_models, ref_models

    prototypes = {f"ashrae-{name}": path for name, path in ashrae_models.items()}
    return {_spelled(name): Path(path) for name, path in (ref_models | prototypes).items()}


def shipped_weather() -> dict[str, Path]:
    from pyenergyplus.dataset import weather_files

    return {_spelled(name.split("_", 2)[-1]): Path(path) for name, path in weather_files.items()}


def find_file(given: str, shipped: Mapping[str, Path], what: str) -> Path:
    """A path, or else the short name or file name of one that is shipped."""
    with suppress(OSError):  # a name that is too long
        if Path(given).is_file():
            return Path(given)
    wanted = _spelled(given).replace("-", "").removeprefix("usa")
    for name, path in shipped.items():
        names = (name, path.name, path.stem, f"{path.name[4:6]}{name}")  # as in usa_ca_fresno
        if wanted in (_spelled(each).replace("-", "").removeprefix("usa") for each in names):
            return path
    hint = "check the path" if re.search(r"[./]", given) else nearest_hint(given[:60], [*shipped])
    raise InputError(f"there is no {what} {given[:200]!r}, as a file or a short name; {hint}")


def _spelled(name: str) -> str:
    return re.sub(r"[\s_-]+", "-", name.strip().lower())
