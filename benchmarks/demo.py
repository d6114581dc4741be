"""The demo on measured meters and prices, over random buildings, dates and seeds.

python benchmarks/demo.py [--runs 12] [--sites 3] [--days 1] [--seed 0]
"""

import argparse
import asyncio
import random
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from flexadr.adapters.files import read_table
from flexadr.simulation.demo import run_demo
from flexadr.simulation.scenario import Inputs, Scenario

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
COLUMNS = (
    "dispatch: asked/load",
    "dispatch: confirmed/asked",
    "dispatch: true/confirmed",
    "flexibility: asked/load",
    "flexibility: confirmed/asked",
    "flexibility: measured/confirmed",
    "cost/reference",
    "added K h per site and day",
)


def figures(result) -> list[float]:
    scenario, row = result.scenario, []
    for call, judged in zip(result.calls[1:], ("true_kwh", "measured_kwh"), strict=True):
        got, window = call.delivery, call.delivery.without_kw.grid
        load_kwh = got.without_kw.values.sum() * window.step_h
        kept = getattr(got, judged) / got.confirmed_kwh if got.confirmed_kwh else np.nan
        row += [got.requested_kwh / load_kwh, got.confirmed_kwh / got.requested_kwh, kept]
    added_kh = result.ours.discomfort_kh - result.reference.discomfort_kh
    site_days = scenario.site_count * scenario.days
    return [*row, result.ours.cost / result.reference.cost, added_kh / site_days]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    for name, default in (("runs", 12), ("sites", 3), ("days", 1), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    market = read_table(options.data / "markets" / "gb_2019.csv.gz")
    meters, draw = sorted(options.data.glob("meters/cam_b*.csv.gz")), random.Random(options.seed)
    rows = []
    for run in range(options.runs):
        start = date(2019, 1, 1) + timedelta(days=(run + draw.random()) * 360 // options.runs)
        chosen, seed = draw.sample(meters, options.sites), draw.randrange(1000)
        tables = [read_table(path) for path in chosen]
        inputs = Inputs(tables, market, market, days=options.days, start=start, seed=seed)
        rows.append(figures(asyncio.run(run_demo(Scenario(inputs)))))
        names = ",".join(path.name.partition(".")[0] for path in chosen)
        print(start, f"{seed:3}", *(f"{value:6.3f}" for value in rows[-1]), names, flush=True)
    for name, values in zip(COLUMNS, np.array(rows).T, strict=True):
        print(
            f"{name:32} {values.min():6.3f} to {values.max():6.3f}, median {np.median(values):.3f}"
        )


if __name__ == "__main__":
    main()
