"""Puts a whole VEN together from a site file."""

import logging
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing
from pathlib import Path

from pydantic import SecretStr

from flexadr.adapters.devices.equipment import Equipment
from flexadr.adapters.devices.from_python import load_devices
from flexadr.adapters.devices.interface import Devices, Setpoint
from flexadr.adapters.devices.modelled import ModelledDevices
from flexadr.adapters.devices.outputs import Write
from flexadr.adapters.feeds.feeds import Feeds
from flexadr.adapters.feeds.watched_file import WatchedFile
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.reading import PointKind
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.dry_run import DryRunner, ReadOnly
from flexadr.ven.control.memory import recall
from flexadr.ven.control.outlook import Feed
from flexadr.ven.control.runner import Runner
from flexadr.ven.fast.control import FastControl
from flexadr.ven.folders import marked_name
from flexadr.ven.journal import Journal
from flexadr.ven.site_file import SiteFile
from flexadr.ven.vtn_settings import VtnSettings, build_ven

log = logging.getLogger("flexadr.ven")

_JOURNAL = "journal.db"
_FAREWELL_S = 3.0


def folder_name(file: SiteFile) -> str:
    """For the site's journal and memory: its name, made safe, and a mark of its file and VTN."""
    origin = f"{file.path.resolve()} {file.site.name} {file.vtn and file.vtn.url}"
    return marked_name(file.site.name, origin)


def runner_for(
    file: SiteFile,
    folder: Path,
    clock: Clock,
    on_plan: Callable[[Mapping[str, Setpoint]], None] = lambda setpoints: None,
    *,
    dry_run: bool = False,
    on_write: Callable[[Write], None] = lambda write: None,
) -> Runner:
    """`folder` holds the journal and the controller's memory. Raises `InputError`.

    A `dry_run` changes nothing there or at any device, and promises the VTN nothing.
    """
    site, control = file.site, file.control
    vtn = vtn_of(file)
    services: list[AbstractAsyncContextManager[object]] = []
    feed: Feed | None = None
    if control.forecast is not None:
        feed = WatchedFile(control.forecast, site.timezone)
    if file.feeds:
        feed = Feeds(file.feeds, site.timezone, clock, None if dry_run else folder / "feeds", feed)
        services.append(feed)
    controller = Controller(site, feed, file.flexibility)
    devices: Devices
    meter = PointKind.USAGE
    if file.devices:
        devices = equipment_for(file, None if dry_run else folder, clock, on_write)
        services.insert(0, devices)  # what a crash left behind is handed back first
    elif control.devices is not None:
        devices = load_devices(control.devices, file.path.parent)
        devices = ReadOnly(devices) if dry_run else devices
    else:
        log.warning(
            "%s names no devices, so nothing is moved: the site runs on its own models, "
            "and its meter is reported as an estimate",
            file.path,
        )
        devices, meter = ModelledDevices(lambda: controller.situation), PointKind.ESTIMATE
    memory = folder / "memory.json"
    if dry_run:  # its opts would replace those of a VEN that is running
        services.insert(0, alone(file, folder))
        recall(controller, memory)
    journal = None if dry_run else folder / _JOURNAL
    ven = build_ven(vtn, name=site.name, journal=journal, clock=clock)
    fast = None
    if file.fast is not None and isinstance(devices, Equipment):
        fast = FastControl(file.whole_site, file.fast, devices, clock, lambda: ven.connected)
        services.insert(services.index(devices) + 1, fast)  # it does not wait for the feeds
    return (DryRunner if dry_run else Runner)(
        ven,
        controller,
        devices,
        clock,
        control,
        memory=None if dry_run else memory,
        meter=meter,
        on_plan=on_plan,
        services=services,
        farewell_s=_FAREWELL_S,
        map_is_by_asset=file.flexibility.estimator not in (("fuzzy",), ("history",)),
        fast=fast,
    )


def vtn_of(file: SiteFile) -> VtnSettings:
    """With its secrets. Raises `InputError`."""
    if file.vtn is None:
        raise InputError(
            f'{file.path}: the [vtn] table is missing; add it, with url = "http://..."'
        )
    secrets = file.vtn_secrets.items()
    update: dict[str, object] = {key: SecretStr(each.reveal()) for key, each in secrets}
    return file.vtn.model_copy(update=update)


def equipment_for(
    file: SiteFile,
    folder: Path | None,
    clock: Clock,
    on_write: Callable[[Write], None] = lambda write: None,
) -> Equipment:
    """Without a folder for its ledger, it writes nothing."""
    return Equipment(
        file.whole_site,
        file.devices,
        clock,
        ledger=folder and folder / "commands.json",
        lease=file.control.lease_length,
        passive=folder is None,
        on_write=on_write,
    )


@asynccontextmanager
async def alone(file: SiteFile, folder: Path) -> AsyncIterator[None]:
    """Keeps the site's VEN from starting. Raises `InputError` if that is running."""
    path = folder / _JOURNAL
    with closing(Journal(path if path.exists() else None, file.site.name)):
        yield


async def hand_back(
    file: SiteFile, folder: Path, clock: Clock, patience_s: float
) -> dict[str, bool]:
    """For each asset that a VEN left under a command, whether it is now under its own control."""
    async with alone(file, folder):
        equipment = equipment_for(file, folder, clock)
        if held := equipment.held:
            async with equipment:
                await equipment.until(lambda: not equipment.held, patience_s)
    return {name: name in equipment.leases and name not in equipment.held for name in held}
