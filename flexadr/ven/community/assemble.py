"""Puts a running community together from its file."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager, closing
from pathlib import Path

from flexadr.adapters.data_folder import default_folder
from flexadr.adapters.devices.equipment import Equipment
from flexadr.adapters.devices.from_python import load_devices
from flexadr.adapters.devices.interface import Devices
from flexadr.adapters.devices.link import DeviceError
from flexadr.adapters.devices.outputs import Write
from flexadr.adapters.feeds.feeds import Feeds
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.portfolio.community.replanner import Commands, Readings
from flexadr.ven.community.file import CommunityFile
from flexadr.ven.community.runner import CommunityRunner, Connections
from flexadr.ven.community.sources import Points
from flexadr.ven.control.dry_run import ReadOnly
from flexadr.ven.folders import marked_name


def default_folder_of(file: CommunityFile) -> Path:
    """Its name, made safe, and a mark of where its file is."""
    name = marked_name(file.community.name, str(file.path.resolve()))
    return default_folder() / "communities" / name


def runner_for(
    file: CommunityFile,
    folder: Path,
    clock: Clock,
    *,
    devices: Devices | None = None,
    dry_run: bool = False,
    on_step: Callable[[Readings, Commands], None] = lambda readings, commands: None,
    on_write: Callable[[Write], None] = lambda write: None,
) -> CommunityRunner:
    """`devices` take the place of those that `[control]` names. A `dry_run` changes nothing in
    `folder` or at any device. Raises `InputError`."""
    control, zone = file.control, file.community.timezone
    services: list[AbstractAsyncContextManager[object]] = [] if dry_run else [_alone(folder)]
    equipment = None
    if file.devices and devices is None:
        devices = equipment = _equipment(file, None if dry_run else folder, clock, on_write)
        services.append(equipment)  # what a crash left behind is handed back first
    elif devices is None:
        devices = load_devices(control.devices or "", file.path.parent)
    points: Points = getattr(devices, "value", _no_point)
    if points is _no_point and (control.grid_present or control.price_points):
        raise InputError(f"{file.path}: [control] names points, so its devices need value(name)")
    forecast, imbalance = (
        Feeds(
            [each for each in file.feeds if (each.name == control.imbalance_feed) == is_imbalance],
            zone,
            clock,
            None if dry_run else folder / "feeds",
        )
        for is_imbalance in (False, True)
    )
    connections = Connections(
        ReadOnly(devices) if dry_run and equipment is None else devices,
        points,
        forecast,
        imbalance if control.imbalance_feed else None,
        [*services, forecast, imbalance],
    )
    runner = CommunityRunner(file, connections, folder, clock, passive=dry_run, on_step=on_step)
    if equipment and control.grid_present:
        equipment.watch(control.grid_present, runner.on_grid_reading)
    return runner


async def hand_back(
    file: CommunityFile, folder: Path, clock: Clock, patience_s: float
) -> list[str]:
    """Returns the assets that are still under a command of a run that was killed."""
    async with _alone(folder):
        if not file.devices:
            devices = load_devices(file.control.devices or "", file.path.parent)
            try:
                await asyncio.wait_for(devices.release(), max(patience_s, 1.0))
            except Exception as error:
                raise DeviceError(f"could not hand the devices back: {error!r}") from None
            return []
        equipment = _equipment(file, folder, clock, lambda write: None)
        if held := equipment.held:
            async with equipment:
                await equipment.until(lambda: not equipment.held, patience_s)
    return [name for name in held if name in equipment.held or name not in equipment.leases]


def _equipment(
    file: CommunityFile, folder: Path | None, clock: Clock, on_write: Callable[[Write], None]
) -> Equipment:
    return Equipment(
        file.site,
        file.devices,
        clock,
        ledger=folder and folder / "commands.json",
        lease=file.control.lease_length,
        passive=folder is None,
        on_write=on_write,
    )


def _no_point(name: str) -> float:
    raise InputError(f"no point is named {name!r}")


@asynccontextmanager
async def _alone(folder: Path) -> AsyncIterator[None]:
    """SQLite's lock is the same on every system, and ends with its process."""
    with ExitStack() as exits:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = exits.enter_context(closing(sqlite3.connect(folder / "lock", timeout=0)))
            lock.execute("BEGIN EXCLUSIVE")
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"a community is running from {folder}; stop it first") from None
            raise InputError(f"cannot use {folder}: {error}; choose another with --data") from None
        yield
