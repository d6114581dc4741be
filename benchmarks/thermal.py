"""How well fitted thermal models run free for a day, on measured buildings.

The first 60 % of each set fits. From every hour of the rest, the next 24 hours of indoor
temperature are emptied and filled as `flexadr thermal predict` does, with measured inputs.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from flexadr.adapters.files import ReadOptions, read_table
from flexadr.cli.output import print_table
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.flexibility.thermal.fit import fit_model
from flexadr.flexibility.thermal.history import RANGES, ZoneHistory
from flexadr.flexibility.thermal.model import ThermalModel
from flexadr.flexibility.thermal.observer import fill_indoor

# What a plain 2R2C fit with an observer reaches on hourly means; for a twin house, 0.35 K at most.
TARGETS_K = {
    "twinhouse_n2_exp1": 0.23,
    "twinhouse_o5_exp1": 0.35,
    "darkgreybox_demo": 0.45,
    "armadillo": 0.51,
    "dutch_home_1": 1.58,
    "dutch_home_2": 0.56,
}


def read_history(path: Path) -> ZoneHistory:
    table = read_table(path, ReadOptions(accept_naive=True))
    return ZoneHistory.from_columns(table.grid, table.columns)


def hourly(history: ZoneHistory) -> ZoneHistory:
    grid = TimeGrid(history.grid.start, HOUR, (history.grid.end - history.grid.start) // HOUR)
    means = {name: Series(history.grid, getattr(history, name)).on(grid) for name in RANGES}
    return replace(history, grid=grid, **means)


def free_running_errors_k(
    model: ThermalModel, history: ZoneHistory, split: int, every_h: int
) -> Floats:
    """A row for each day-long gap, filled from the week before it."""
    day, errors_k = DAY // history.grid.step, []
    for first in range(split, history.grid.count - day + 1, every_h * HOUR // history.grid.step):
        shown = history.part(max(0, first - 7 * day), first + day)
        indoor_c = np.append(shown.indoor_c[:-day], np.full(day, np.nan))
        filled_c = fill_indoor(model, replace(shown, indoor_c=indoor_c))
        errors_k.append((filled_c - shown.indoor_c)[-day:])
    return np.array(errors_k)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--own-step", action="store_true", help="do not take hourly means")
    parser.add_argument("--closed-loop", action="store_true", help="fit as a running VEN does")
    parser.add_argument("--every", type=int, default=1, help="hours between the gaps' starts")
    options, rows = parser.parse_args(), []
    for name, target_k in TARGETS_K.items():
        history = read_history(options.data / "thermal" / f"{name}.csv")
        history = history if options.own_step else hourly(history)
        split, began = int(0.6 * history.grid.count), time.process_time()
        model = fit_model(history.part(0, split), closed_loop=options.closed_loop).model
        cpu_s = time.process_time() - began
        error_k = np.sqrt(np.mean(free_running_errors_k(model, history, split, options.every) ** 2))
        figures = [f"{each:.2f}" for each in (error_k, target_k, cpu_s)]
        rows.append([name, str(model.nodes), *figures, "met" if error_k <= target_k else "MISSED"])
    print_table(["set", "nodes", "RMSE K", "target K", "fit CPU s", ""], rows)


if __name__ == "__main__":
    main()
