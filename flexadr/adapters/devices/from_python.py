"""Devices that the user's own Python code provides."""

import importlib
import runpy
from pathlib import Path

from flexadr.adapters.devices.interface import Devices
from flexadr.core.errors import InputError


def load_devices(reference: str, folder: Path) -> Devices:
    """Calls "package.module:function" or "file.py:function"; a file is looked for in `folder`."""
    source, _, name = reference.rpartition(":")
    try:
        if source.endswith(".py"):
            found = runpy.run_path(str(folder / source))
        else:
            found = vars(importlib.import_module(source))
        if name not in found:
            raise InputError(f"{source} has no {name}")
        devices = found[name]()
    except Exception as error:
        raise InputError(f"cannot load the devices {reference!r}: {error}") from None
    if not isinstance(devices, Devices):
        raise InputError(f"{reference} must return an object with async read, write and release")
    return devices
