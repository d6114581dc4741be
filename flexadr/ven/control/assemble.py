"""Puts a whole VEN together from a site file."""

import hashlib
import logging
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from flexadr.adapters.devices.from_python import load_devices
from flexadr.adapters.devices.interface import Devices, Setpoint
from flexadr.adapters.devices.modelled import ModelledDevices
from flexadr.adapters.feeds.watched_file import WatchedFile
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.reading import PointKind
from flexadr.flexibility.signals.reach import device_classes_of
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.runner import Runner
from flexadr.ven.site_file import SiteFile
from flexadr.ven.vtn_settings import build_ven

log = logging.getLogger("flexadr.ven")


def folder_name(file: SiteFile) -> str:
    """For the site's journal and memory: its name, made safe, and a mark of its file and VTN."""
    origin = f"{file.path.resolve()} {file.site.name} {file.vtn and file.vtn.url}"
    mark = hashlib.sha256(origin.encode()).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9_-]+', '-', file.site.name)[:40]}-{mark}"


def runner_for(
    file: SiteFile,
    folder: Path,
    clock: Clock,
    on_plan: Callable[[Mapping[str, Setpoint]], None] = lambda setpoints: None,
) -> Runner:
    """`folder` holds the journal and the controller's memory. Raises `InputError`."""
    site, vtn, control = file.site, file.vtn, file.control
    if vtn is None:
        raise InputError(
            f'{file.path}: the [vtn] table is missing; add it, with url = "http://..."'
        )
    feed = None if control.forecast is None else WatchedFile(control.forecast, site.timezone)
    controller = Controller(site, feed, file.flexibility)
    devices: Devices
    if control.devices is None:
        log.warning(
            "%s names no devices, so nothing is moved: the site runs on its own models, "
            "and its meter is reported as an estimate",
            file.path,
        )
        devices, meter = ModelledDevices(lambda: controller.situation), PointKind.ESTIMATE
    else:
        devices, meter = load_devices(control.devices, file.path.parent), PointKind.USAGE
    if vtn.device_classes is None:
        vtn = vtn.model_copy(update={"device_classes": device_classes_of(site)})
    ven = build_ven(vtn, name=site.name, journal=folder / "journal.db", clock=clock)
    memory = folder / "memory.json"
    return Runner(
        ven, controller, devices, clock, control, memory=memory, meter=meter, on_plan=on_plan
    )
