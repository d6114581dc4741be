"""A trial on an EnergyPlus building: the VEN learns, and then answers dispatch events."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.flexibility.site import Site
from flexadr.simulation.energyplus import shipped
from flexadr.simulation.energyplus.building import (
    PLANT,
    Building,
    BuildingDevices,
    commissioned,
    discomfort_kh,
    occupied_setpoints_c,
)
from flexadr.simulation.energyplus.dispatches import NOTICE, Dispatch, Operator, programme
from flexadr.simulation.energyplus.engine import STEP, Engine, Trace, started
from flexadr.simulation.energyplus.epw import Epw
from flexadr.simulation.energyplus.idf import Idf
from flexadr.simulation.energyplus.result import Result
from flexadr.ven.client import Ven
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.memory import recall, remember
from flexadr.ven.control.runner import Runner
from flexadr.ven.control.settings import ControlSettings
from flexadr.vtn.server import Vtn

LEARN_DAYS, EVENTS = (5, 42), (1, 40)
_WEEK = 7 * DAY
_TRIES = 2  # times in the programme for each event that is wanted
_AFTERMATH = 6 * HOUR  # of the last event, in which discomfort still counts
_OFFERS = EstimatorSettings(offered_share=0.9)


@dataclass(frozen=True, slots=True)
class Trial:
    """`model` and `weather` are paths or short names. It starts in summer unless told."""

    model: str
    weather: str
    start: date | None = None
    learn_days: int = 21
    events: int = 12
    comfort_c: tuple[float, float] = (21.0, 26.0)
    plant_meter: bool = True

    def __post_init__(self) -> None:
        for flag, given, (least, most) in (
            ("--learn-days", self.learn_days, LEARN_DAYS),
            ("--events", self.events, EVENTS),
        ):
            if not least <= given <= most:
                raise InputError(f"{flag} must be from {least} to {most}")
        if not 10 <= self.comfort_c[0] < self.comfort_c[1] <= 40:
            raise InputError("--comfort takes the lowest and the highest °C, such as 21 26")
        if self.start and not 1971 <= self.start.year <= 2199:
            raise InputError("--start must lie in the years 1971 to 2199")


async def run_trial(trial: Trial, progress: Callable[[float], None] = lambda share: None) -> Result:
    """Raises `InputError` for files that cannot be run, or if EnergyPlus gives up."""
    shipped.require_engine()
    model_path = shipped.find_file(trial.model, shipped.shipped_models(), "model")
    weather_path = shipped.find_file(trial.weather, shipped.shipped_weather(), "weather")
    model, weather = Idf.read(model_path, shipped.engine_version()), Epw.read(weather_path)
    first = trial.start or weather.summer
    days = _span(trial, datetime.combine(first, time(), ZoneInfo("UTC")), _TRIES).days + 1
    weather.require(first, first + days * DAY)
    text = model.running(first, first + days * DAY)
    with started(text, model.zones, weather.text.encode()) as (engine, reference):
        offset_h = min(round(weather.utc_offset_h) + engine.summer_time, 14)
        start = datetime.combine(first, time(), ZoneInfo(f"Etc/GMT{-offset_h:+d}"))
        calls, areas_m2 = await _run(trial, start, (engine, reference), progress)
    ours, theirs = (
        round(discomfort_kh(Trace.of(each.rows), areas_m2, trial.comfort_c), 2)
        for each in (engine, reference)
    )
    zones = list(zip(model.zones, areas_m2 > 0, strict=True))
    return Result(
        model=model_path,
        weather=weather_path,
        start=start,
        end=start + len(engine.rows) * STEP,
        learn_days=trial.learn_days,
        comfort_c=trial.comfort_c,
        zones=[zone for zone, is_moved in zones if is_moved],
        zones_left_out=[zone for zone, is_moved in zones if not is_moved],
        events=[each for each in calls if each.confirmed_kwh],
        passed_over=[each for each in calls if not each.confirmed_kwh],
        discomfort_kh=ours,
        reference_discomfort_kh=theirs,
    )


def _span(trial: Trial, start: datetime, tries: int) -> timedelta:
    """Until the end, if each event takes that many tries."""
    *_, (last, _) = islice(programme(start + trial.learn_days * DAY), tries * trial.events)
    return max(last.end + _AFTERMATH - start, _WEEK + STEP)


async def _run(
    trial: Trial, start: datetime, engines: tuple[Engine, Engine], progress: Callable[[float], None]
) -> tuple[list[Dispatch], Floats]:
    """Also returns the floor area of each zone; zero for those that are left out."""
    engine, reference = engines
    building, expected = Building(engine, start, trial.plant_meter), _span(trial, start, 1)
    reference.run(_WEEK // STEP - len(reference.rows))
    week = Trace.of(reference.rows)
    reference.start_run(expected // STEP - len(reference.rows))
    site = commissioned(building, week, trial.comfort_c, trial.plant_meter)
    clock = SimulatedClock(building.time)
    devices = BuildingDevices(building, clock)

    async def run_to(end: datetime) -> None:
        await clock.settle()
        while clock.now() < end:
            await clock.advance_to(min(end, clock.now() + HOUR))
            devices.check()
            progress(min(1.0, (clock.now() - start) / expected))

    calls: list[Dispatch] = []
    with TemporaryDirectory(prefix="flexadr-") as folder:
        memory = Path(folder, "memory.json")
        async with Vtn(folder, clock=clock, port=0, poll_period=STEP, rate_limit=0) as vtn:
            await vtn.add_ven(site.name)
            times = list(islice(programme(start + trial.learn_days * DAY), _TRIES * trial.events))
            controller = Controller(site, estimator=_OFFERS)
            async with _running(controller, vtn, devices, clock, map_every=12 * HOUR):
                await run_to(times[0][0].start - NOTICE - 2 * HOUR)
            remember(controller, memory)
            controller = Controller(_without_tests(site), estimator=_OFFERS)
            recall(controller, memory)
            async with _running(controller, vtn, devices, clock, map_every=HOUR):
                operator = Operator(vtn, building, controller, trial.comfort_c, run_to)
                for window, direction in times:
                    calls.append(await operator.dispatch(window, direction))
                    if sum(each.confirmed_kwh > 0 for each in calls) == trial.events:
                        break
                await run_to(max(calls[-1].end + _AFTERMATH, start + expected))
    reference.finish_run()
    if more := len(engine.rows) - len(reference.rows):
        reference.run(more)
    is_moved = np.isfinite(occupied_setpoints_c(week, trial.comfort_c))
    return calls, np.maximum(engine.areas_m2, 1.0) * is_moved


@asynccontextmanager
async def _running(
    controller: Controller,
    vtn: Vtn,
    devices: BuildingDevices,
    clock: SimulatedClock,
    map_every: timedelta,
) -> AsyncIterator[None]:
    """The VEN of `flexadr ven run`, with a tick for each of the engine's steps."""
    ven = Ven(vtn.openadr2_url, name=controller.site.name, clock=clock, seed=0)
    settings = ControlSettings(tick=STEP, meter_period=STEP, map_every=map_every)
    async with Runner(ven, controller, devices, clock, settings):
        yield


def _without_tests(site: Site) -> Site:
    return site.with_asset(site.asset(PLANT).model_copy(update={"test_k": 0.0}))
