"""Devices that the user's own Python code provides."""

import importlib
import runpy
from pathlib import Path
from typing import Any

from flexadr.adapters.devices.interface import Devices
from flexadr.core.errors import InputError


def load_names(source: str, folder: Path) -> dict[str, Any]:
    """Of a module, or of a file in `folder`. Raises whatever its code does."""
    if source.endswith(".py"):
        return runpy.run_path(str(folder / source))
    return vars(importlib.import_module(source))


def load_devices(reference: str, folder: Path) -> Devices:
    """Calls "package.module:function" or "file.py:function"; a file is looked for in `folder`."""
    source, _, name = reference.rpartition(":")
    try:
        found = load_names(source, folder)
        if name not in found:
            raise InputError(f"{source} has no {name}")
        devices = found[name]()
    except Exception as error:
        raise InputError(f"cannot load the devices {reference!r}: {error}") from None
    if not isinstance(devices, Devices):
        raise InputError(f"{reference} must return an object with async read, write and release")
    return devices
