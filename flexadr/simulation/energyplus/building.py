"""An EnergyPlus building as a VEN's devices, and the site that an installer would write for it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, time

import numpy as np

from flexadr.adapters.devices.interface import AssetReading, Setpoint, SiteReading
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.assets.thermostats import MAX_ROOMS, Room, Thermostats
from flexadr.flexibility.schedule import MAX_WINDOWS, Window
from flexadr.flexibility.site import Site
from flexadr.simulation.energyplus.engine import STEP, Engine, Trace

PLANT = "plant"
_TEST_K = 1.5
_MARGIN_K = 0.1  # these thermostats have no hysteresis
_NAMEPLATE = 1.5  # over the most that the plant takes in a week
_HORIZON = 4 * HOUR  # enough for events at an hour's notice, and much less work than a day
_LEAST_USE = 0.1  # of the week, for a setpoint to be the occupied one
OCCUPIED_SHARE = 0.09  # of a zone's most people; schedules keep a twentieth in after closing


class Building:
    """Shows only its meters, its zones' temperatures and the weather; takes only setpoints.

    `start` is a midnight, in a time zone that has no clock changes.
    """

    def __init__(self, engine: Engine, start: datetime, plant_meter: bool) -> None:
        self.engine, self.start, self._plant_meter = engine, start, plant_meter
        self.setpoints: Mapping[str, Setpoint] = {}

    @property
    def time(self) -> datetime:
        return self.start + len(self.engine.rows) * STEP

    def run_to(self, now: datetime) -> SiteReading:
        """The reading is of the last whole quarter hour."""
        engine, quarters = self.engine, (now - self.time) // STEP
        if quarters > 0:
            aimed = (
                (zone, self.setpoints.get(room_name(at))) for at, zone in enumerate(engine.zones)
            )
            engine.run(quarters, {zone: each.state["cooling_c"] for zone, each in aimed if each})
        last = Trace.of(engine.rows[-1:])
        assets = {
            room_name(at): AssetReading(state={"temperature_c": indoor_c})
            for at, indoor_c in enumerate(last.indoor_c[0].tolist())
        }
        assets[PLANT] = AssetReading(last.plant_kw.item() if self._plant_meter else None)
        weather = (last.outdoor_c, last.solar_w_m2, last.dew_point_c)
        return SiteReading(last.meter_kw.item(), assets, *(each.item() for each in weather))

    def trace(self, window: TimeGrid) -> Trace:
        first = (window.start - self.start) // STEP
        return Trace.of(self.engine.rows[first : first + window.count])

    @contextmanager
    def branch(self) -> Iterator[None]:
        """Whatever happens within the block is undone at its end."""
        setpoints = self.setpoints
        with self.engine.branch():
            yield
        self.setpoints = setpoints


class BuildingDevices:
    """The runner outlives any failure of a device, so `check` raises the engine's."""

    def __init__(self, building: Building, clock: Clock) -> None:
        self._building, self._clock = building, clock
        self._failure: InputError | None = None

    async def read(self) -> SiteReading:
        try:
            return self._building.run_to(self._clock.now())
        except InputError as error:
            self._failure = error
            raise

    async def write(self, setpoints: Mapping[str, Setpoint]) -> None:
        self._building.setpoints = setpoints

    async def release(self) -> None:
        self._building.setpoints = {}

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure


def room_name(column: int) -> str:
    """A zone's own name may be too long for a site file, or be that of the plant."""
    return f"room {column + 1}"


def occupied_setpoints_c(week: Trace, comfort_c: tuple[float, float]) -> Floats:
    """Each zone's lowest cooling setpoint that is in regular use; NaN if outside the band."""
    found_c = np.quantile(week.cooling_setpoint_c, _LEAST_USE, axis=0, method="higher")
    return np.where((comfort_c[0] <= found_c) & (found_c <= comfort_c[1]), found_c, np.nan)


def commissioned(
    building: Building, week: Trace, comfort_c: tuple[float, float], metered: bool
) -> Site:
    """From what is written on thermostats and drawings: weekly schedules, and floor areas.

    `week` is the first under the building's own controls. Raises `InputError`.
    """
    rooms, weekday = [], building.start.weekday()
    for column, setpoint_c in enumerate(occupied_setpoints_c(week, comfort_c).tolist()):
        if not np.isnan(setpoint_c):
            holds = abs(week.cooling_setpoint_c[:, column] - setpoint_c) < 0.05
            room = {"name": room_name(column), "setpoint_c": setpoint_c}
            area_m2 = max(building.engine.areas_m2[column], 1.0)
            rooms.append(Room(**room, area_m2=area_m2, occupied=_windows(holds, weekday)))
    if not 0 < len(rooms) <= MAX_ROOMS:
        raise InputError(
            f"{len(rooms)} zones are cooled to between {comfort_c[0]:g} and {comfort_c[1]:g} °C, "
            f"and 1 to {MAX_ROOMS} are needed; choose another --comfort or --start"
        )
    plant = Thermostats(
        name=PLANT,
        power_kw=max(_NAMEPLATE * float(week.plant_kw.max()), 0.1),
        mode="cool",
        rooms=tuple(rooms),
        metered=metered,
        comfort_c=comfort_c,
        comfort_margin_k=_MARGIN_K,
        test_k=_TEST_K,
    )
    site = {
        "name": "building",
        "timezone": str(building.start.tzinfo),
        "asset": (plant,),
        "horizon": _HORIZON,
    }
    return Site.model_validate(site)


def discomfort_kh(
    run: Trace, areas_m2: Floats, comfort_c: tuple[float, float], share: float
) -> float:
    """Kelvin-hours outside the band, as a mean over the floor area, while a zone has more than
    that share of its most people."""
    outside_k = np.maximum(np.maximum(comfort_c[0] - run.indoor_c, run.indoor_c - comfort_c[1]), 0)
    present = run.people > share * run.people.max(axis=0)
    return float((outside_k * present).sum(axis=0) @ areas_m2 / areas_m2.sum() * (STEP / HOUR))


def _windows(holds: Bools, first_weekday: int) -> tuple[Window, ...]:
    def clock(quarter: int) -> time:
        return time(quarter // 4 % 24, quarter % 4 * 15)

    windows = [
        Window(start=clock(start), end=clock(end), days=((first_weekday + day) % 7,))
        for day, row in enumerate(holds.reshape(7, DAY // STEP))
        for start, end in np.flatnonzero(np.diff(row, prepend=False, append=False))
        .reshape(-1, 2)
        .tolist()
    ]
    return tuple(sorted(windows, key=lambda each: -each.minutes)[:MAX_WINDOWS])
