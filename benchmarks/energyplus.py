"""Confirmed against true delivery on EnergyPlus buildings, with the three targets.

python benchmarks/energyplus.py [MODEL:WEATHER ...]
"""

import argparse
import asyncio
import logging
import os
from statistics import median

from flexadr.simulation.energyplus.trial import Trial, run_trial

CASES = [
    f"{model}:{weather}"
    for model in ("small-office", "medium-office", "standalone-retail")
    for weather in ("fresno", "tampa")
]
MOST_ERROR, LEAST_SHARE = 0.10, 0.60
HEADER = (
    *("building", "weather", "events", "error: median, worst", "confirmed: sum, median, least"),
    *("K h occupied: VEN, own", "K h with anyone in", "targets met", "CPU s of the VEN and VTN"),
)


def row(case: str, plant_meter: bool) -> tuple[str, ...]:
    model, _, weather = case.rpartition(":")
    before = os.times()
    result = asyncio.run(run_trial(Trial(model, weather, plant_meter=plant_meter)))
    cpu_s = sum(os.times()[:2]) - sum(before[:2])
    events, tried = result.events, len(result.events) + len(result.passed_over)
    if not events:
        return (model, weather, f"0 of {tried}", *[""] * 4, "0 of 3", f"{cpu_s:.0f}")
    worst = max(abs(each.true_kwh / each.confirmed_kwh - 1) for each in events)
    shares = [each.confirmed_kwh / max(each.potential_kwh, 1e-9) for each in events]
    met = (
        result.median_error <= MOST_ERROR,
        result.confirmed_share >= LEAST_SHARE,
        result.occupied.discomfort_kh <= result.occupied.reference_discomfort_kh,
    )
    return (
        *(model, weather, f"{len(events)} of {tried}"),
        f"{result.median_error:.1%}, {worst:.0%}",
        f"{result.confirmed_share:.0%}, {median(shares):.0%}, {min(shares):.0%}",
        *(
            f"{each.discomfort_kh:.2f}, {each.reference_discomfort_kh:.2f}"
            for each in (result.occupied, result.with_anyone_in)
        ),
        *(f"{sum(met)} of 3", f"{cpu_s:.0f}"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="MODEL:WEATHER")
    parser.add_argument("--no-plant-meter", action="store_true")
    options = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    print(f"| {' | '.join(HEADER)} |\n|{' --- |' * len(HEADER)}")
    for case in options.cases:
        print(f"| {' | '.join(row(case, not options.no_plant_meter))} |", flush=True)


if __name__ == "__main__":
    main()
