"""A trial on an EnergyPlus building: the VEN learns, and then answers dispatch events."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from itertools import compress, islice
from tempfile import TemporaryDirectory
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError
from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.flexibility.site import Site
from flexadr.simulation.energyplus import shipped
from flexadr.simulation.energyplus.building import (
    OCCUPIED_SHARE,
    PLANT,
    Building,
    BuildingDevices,
    commissioned,
    discomfort_kh,
    occupied_setpoints_c,
)
from flexadr.simulation.energyplus.dispatches import Dispatch, Operator, programme
from flexadr.simulation.energyplus.engine import STEP, Trace, started
from flexadr.simulation.energyplus.epw import Epw
from flexadr.simulation.energyplus.idf import Idf
from flexadr.simulation.energyplus.result import Discomfort, Result
from flexadr.ven.client import Ven
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.runner import Runner
from flexadr.ven.control.settings import ControlSettings
from flexadr.vtn.server import Vtn

LEARN_DAYS, EVENTS = (4, 42), (1, 40)
_WEEK = 7 * DAY
_TRIES = 2  # times in the programme for each event that is wanted
_AFTERMATH = 6 * HOUR  # of the last event, in which discomfort still counts
_QUIET_PERIOD = 12 * HOUR  # of polls, reports and maps while it learns; they are most of the work
_QUIET_BEFORE = 3 * HOUR  # between the last test and the first event
_OFFERS = EstimatorSettings(offered_share=0.9)


@dataclass(frozen=True, slots=True)
class Trial:
    """`model` and `weather` are paths or short names. It starts in summer unless told."""

    model: str
    weather: str
    start: date | None = None
    learn_days: int = 21
    events: int = 10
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
    last = first + max(_span(trial, datetime.combine(first, time(), UTC), _TRIES), _WEEK)
    weather.require(first, last)
    text = model.running(first, last)
    with started(text, model.zones, weather.text.encode()) as (engine, reference):
        offset_h = min(round(weather.utc_offset_h) + engine.summer_time, 14)
        start = datetime.combine(first, time(), ZoneInfo(f"Etc/GMT{-offset_h:+d}"))
        building, expected = Building(engine, start, trial.plant_meter), _span(trial, start, 1)
        reference.run(_WEEK // STEP - len(reference.rows))
        week = Trace.of(reference.rows)
        site = commissioned(building, week, trial.comfort_c, trial.plant_meter)
        reference.start_run(max(1, expected // STEP - len(reference.rows)))  # it runs alongside
        run = _Run(building, lambda now: progress(min(1.0, (now - start) / expected)))
        calls = await run.learn_and_answer(trial, site)
        reference.finish_run()
        if (more := len(engine.rows) - len(reference.rows)) > 0:
            reference.run(more)
    is_moved = np.isfinite(occupied_setpoints_c(week, trial.comfort_c))
    areas_m2 = np.maximum(engine.areas_m2, 1.0) * is_moved
    runs = (Trace.of(engine.rows), Trace.of(reference.rows[: len(engine.rows)]))
    occupied, with_anyone = (
        Discomfort(
            *(round(discomfort_kh(each, areas_m2, trial.comfort_c, share), 2) for each in runs)
        )
        for share in (OCCUPIED_SHARE, 0.0)
    )
    return Result(
        model=model_path,
        weather=weather_path,
        start=start,
        end=building.time,
        learn_days=trial.learn_days,
        comfort_c=trial.comfort_c,
        zones=list(compress(model.zones, is_moved)),
        zones_left_out=list(compress(model.zones, ~is_moved)),
        events=[each for each in calls if each.confirmed_kwh],
        passed_over=[each for each in calls if not each.confirmed_kwh],
        occupied=occupied,
        with_anyone_in=with_anyone,
    )


def _times(trial: Trial, start: datetime, tries: int) -> list[tuple[TimeGrid, Direction]]:
    return list(islice(programme(start + trial.learn_days * DAY), tries * trial.events))


def _span(trial: Trial, start: datetime, tries: int) -> timedelta:
    """Until the end, if each event takes that many tries."""
    return _times(trial, start, tries)[-1][0].end + _AFTERMATH - start


class _Run:
    """The VEN of `flexadr ven run` on a building, with a tick for each of the engine's steps."""

    def __init__(self, building: Building, on_hour: Callable[[datetime], None]) -> None:
        self._building, self._on_hour = building, on_hour
        self._clock = SimulatedClock(building.time)
        self._devices = BuildingDevices(building, self._clock)

    async def learn_and_answer(self, trial: Trial, site: Site) -> list[Dispatch]:
        """In between the VEN is restarted, with its tests switched off."""
        times = _times(trial, self._building.start, _TRIES)
        learner = Controller(site, estimator=_OFFERS)
        async with self._connected(learner, _QUIET_PERIOD, _QUIET_PERIOD):
            await self._run_to(times[0][0].start - _QUIET_BEFORE)
        untested = site.with_asset(site.asset(PLANT).model_copy(update={"test_k": 0.0}))
        controller, calls = Controller(untested, estimator=_OFFERS), []
        controller.restore(learner.to_record())
        async with self._connected(controller, STEP, HOUR) as vtn:
            operator = Operator(vtn, self._building, controller, trial.comfort_c, self._run_to)
            for window, direction in times:
                calls.append(await operator.dispatch(window, direction))
                if sum(each.confirmed_kwh > 0 for each in calls) == trial.events:
                    break
            await self._run_to(calls[-1].end + _AFTERMATH)
        return calls

    async def _run_to(self, end: datetime) -> None:
        clock = self._clock
        await clock.settle()
        while clock.now() < end:
            await clock.advance_to(min(end, clock.now() + HOUR))
            self._devices.check()
            self._on_hour(clock.now())

    @asynccontextmanager
    async def _connected(
        self, controller: Controller, talk_every: timedelta, map_every: timedelta
    ) -> AsyncIterator[Vtn]:
        name, clock = controller.site.name, self._clock
        settings = ControlSettings(tick=STEP, meter_period=STEP, map_every=map_every)
        periods: dict[str, Any] = {"poll_period": talk_every, "report_period": talk_every}
        with TemporaryDirectory(prefix="flexadr-") as folder:
            async with Vtn(folder, clock=clock, port=0, rate_limit=0, **periods) as vtn:
                await vtn.add_ven(name)
                ven = Ven(vtn.openadr2_url, name=name, clock=clock, seed=0)
                async with Runner(ven, controller, self._devices, clock, settings):
                    yield vtn
