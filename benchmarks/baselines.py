"""Accuracy and speed of the baselines on measured buildings, and beside OpenDSM.

The events are each building's ten hottest working days of its last year, 14:00 to 18:00 local.
Nothing was shed, so the meter is the truth. Each event sees earlier load only, and its own day's
measured temperature. Errors are over a building's 40 hours; tables give medians over buildings.
"""

import argparse
import csv
import importlib.util
import logging
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.adapters.files import read_table
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.measurement.baselines import Method, Window, estimate_baseline
from flexadr.measurement.calendar import Calendar, date_of, wall_slots
from flexadr.measurement.daytable import fold

REFERENCE = "10-of-10, adjusted"
PEER = "OpenDSM hourly, day ahead"
DAY_AHEAD = "auto, day ahead"


@dataclass
class Building:
    name: str
    zone: ZoneInfo
    country: str
    load: Series
    outdoor: Series

    def events(self) -> list[Window]:
        grid = self.load.grid
        days = np.unique(wall_slots(grid, self.zone, DAY))[-365:]
        warmest_c = np.fmax.reduce(fold(self.outdoor, self.zone, HOUR, days), axis=1)
        metered = np.isfinite(fold(self.load, self.zone, HOUR, days)[:, 10:18]).all(axis=1)
        usable = Calendar(self.country).working(days) & metered & np.isfinite(warmest_c)
        hottest = days[usable][np.argsort(-warmest_c[usable], kind="stable")[:10]]
        midnights = (datetime.combine(date_of(day), datetime.min.time()) for day in sorted(hottest))
        starts = (each.replace(hour=14, tzinfo=self.zone) for each in midnights)
        return [(start, start + 4 * HOUR) for start in starts]


# kW, low and high for the event's four hours, given the building, the event and all its events
Estimator = Callable[[Building, Window, list[Window]], tuple[Floats, Floats, Floats]]


def ours(method: Method, cutoff_h: int, apart: bool) -> Estimator:
    def estimate(building: Building, event: Window, events: list[Window]) -> tuple[Floats, ...]:
        found = estimate_baseline(
            building.load,
            event,
            building.zone,
            method=method,
            cutoff=timedelta(hours=cutoff_h),
            outdoor=building.outdoor,
            other_events=events if apart else (),
            country=building.country,
        )
        return found.kw, found.low_kw, found.high_kw

    return estimate


def opendsm(building: Building, event: Window, events: list[Window]) -> tuple[Floats, ...]:
    """Its hourly model with default settings, fitted on the 365 days before the event's day."""
    import pandas as pd
    from opendsm import eemeter

    grid = building.load.grid
    index = pd.date_range(grid.start, periods=grid.count, freq="h").tz_convert(building.zone.key)
    fahrenheit = building.outdoor.values * 1.8 + 32
    frame = pd.DataFrame({"observed": building.load.values, "temperature": fahrenheit}, index)
    midnight = event[0].replace(hour=0)
    past = frame[(index >= midnight - 365 * DAY) & (index < midnight)]
    today = frame[(index >= midnight) & (index < midnight + DAY)].drop(columns="observed")
    model = eemeter.HourlyModel().fit(
        eemeter.HourlyBaselineData(past, is_electricity_data=True), ignore_disqualification=True
    )
    predicted = model.predict(
        eemeter.HourlyReportingData(today, is_electricity_data=True), ignore_disqualification=True
    )["predicted"]
    kw = predicted[(predicted.index >= event[0]) & (predicted.index < event[1])].to_numpy()
    return kw, np.full(4, np.nan), np.full(4, np.nan)


@dataclass
class Record:
    """One method on one building: a row for each event, NaN where it failed."""

    errors_kw: list[Floats] = field(default_factory=list)
    held: list[Floats] = field(default_factory=list)
    cpu_s: list[float] = field(default_factory=list)

    def rmse_kw(self, beside: "Record") -> float:
        """Over the events on which both gave a result."""
        both = np.isfinite(np.add(self.errors_kw, beside.errors_kw))
        return float(np.sqrt(np.mean(np.square(self.errors_kw)[both]))) if both.any() else np.nan


def run(estimator: Estimator, building: Building) -> tuple[Record, float]:
    """The record, and the mean load in the events."""
    record, events, loads = Record(), building.events(), []
    for event in events:
        actual_kw = building.load.on(TimeGrid(event[0], HOUR, 4))
        started = time.process_time()
        try:
            kw, low_kw, high_kw = estimator(building, event, events)
        except Exception as error:  # the peer raises many kinds; each counts as a failure
            print(f"failed: {building.name} {event[0]:%F}: {error!r:.100}")
            kw = low_kw = high_kw = np.full(4, np.nan)
        record.cpu_s.append(time.process_time() - started)
        record.errors_kw.append(kw - actual_kw)
        held = (low_kw <= actual_kw) & (actual_kw <= high_kw)
        record.held.append(np.where(np.isfinite(low_kw), held, np.nan))
        loads.append(actual_kw)
    return record, float(np.mean(loads))


def report(title: str, results: list[dict[str, tuple[Record, float]]]) -> None:
    print(f"\n{title} ({len(results)} buildings)")
    print(f"{'':32}CV(RMSE) %  |bias| %  ratio  band %  CPU ms  failures")
    for name in results[0]:
        rows = []
        for result in results:
            (record, mean_kw), reference = result[name], result[REFERENCE][0]
            bias = abs(np.nanmean(record.errors_kw)) / mean_kw
            ratio = record.rmse_kw(reference) / reference.rmse_kw(record)
            rows.append((100 * record.rmse_kw(record) / mean_kw, 100 * bias, ratio))
        error, bias, ratio = np.nanmedian(rows, axis=0)
        records = [result[name][0] for result in results]
        held = 100 * np.nanmean(np.concatenate([each.held for each in records]))
        cpu_ms = 1000 * np.mean(np.concatenate([each.cpu_s for each in records]))
        failures = sum(np.isnan(each.errors_kw).any(axis=1).sum() for each in records)
        print(
            f"{name:32}{error:10.1f}{bias:10.1f}{ratio:7.3f}{held:8.1f}{cpu_ms:8.0f}{failures:10}"
        )
    if PEER in results[0]:
        pairs = [(result[DAY_AHEAD][0], result[PEER][0]) for result in results]
        ratios = np.array([own.rmse_kw(peer) / peer.rmse_kw(own) for own, peer in pairs])
        print(
            f"day-ahead error, auto over OpenDSM: median {np.nanmedian(ratios):.3f}, "
            f"lower on {(ratios < 1).sum()} of {np.isfinite(ratios).sum()}"
        )


def report_rises(buildings: list[Building]) -> None:
    """How often the flag goes up, with the load as it was and with 15 % more from 12:00."""
    for extra in (0.0, 0.15):
        flags = []
        for building in buildings:
            grid = building.load.grid
            for event in building.events():
                lifted = 1 + extra * grid.overlap(event[0] - 2 * HOUR, event[0])
                load = Series(grid, building.load.values * lifted)
                found = estimate_baseline(
                    load,
                    event,
                    building.zone,
                    method=Method("meter-before"),
                    country=building.country,
                )
                flags.append(found.rise.suspicious)
        print(f"flagged with {extra:.0%} added from 12:00 to 14:00: {np.mean(flags):.1%}")


def read_buildings(folder: Path) -> list[Building]:
    buildings = []
    for row in csv.DictReader((folder / "index.csv").read_text().splitlines()):
        if row["group"] in ("cambridge", "other"):
            table = read_table(folder / f"{row['name']}.csv.gz")
            country = "GB-ENG" if row["tz"] == "Europe/London" else "US"
            series = table.series("load_kw"), table.series("outdoor_c")
            buildings.append(Building(row["name"], ZoneInfo(row["tz"]), country, *series))
    return buildings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument(
        "--apart", action="store_true", help="leave each event's day out of the others' history"
    )
    parser.add_argument(
        "--peer",
        type=int,
        metavar="N",
        help="compare with OpenDSM instead, on N of every second building, from the last",
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rules = {
        "10-of-10": (Method("10-of-10", "none"), 1),
        REFERENCE: (Method("10-of-10"), 1),
        "high 5-of-10, adjusted": (Method("high-5-of-10"), 1),
        "auto, load known to 13:00": (Method(), 1),
        "auto, load known to 11:00": (Method(), 3),
    }
    estimators = {name: ours(*rule, arguments.apart) for name, rule in rules.items()}
    if arguments.peer:
        if not importlib.util.find_spec("opendsm"):
            parser.error("OpenDSM is not installed: pip install opendsm 'multimethod<2'")
        day_ahead = ours(Method(), 14, arguments.apart)
        estimators = {REFERENCE: estimators[REFERENCE], DAY_AHEAD: day_ahead, PEER: opendsm}
    buildings, results = read_buildings(arguments.data / "meters"), []
    if arguments.peer:
        buildings = buildings[1::2][::-1][: arguments.peer]
    for building in buildings:
        results.append({name: run(each, building) for name, each in estimators.items()})
        errors = (100 * one.rmse_kw(one) / mean_kw for one, mean_kw in results[-1].values())
        print(building.name, *(f"{error:.1f}" for error in errors), flush=True)
    report("All", results)
    if not arguments.peer:
        report("The first 20, in Cambridge", results[:20])
        report("Those that baseline_priors.py --every 2 leaves out", results[1::2])
        report_rises(buildings)


if __name__ == "__main__":
    main()
