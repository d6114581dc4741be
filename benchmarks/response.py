"""The flexibility function: recovery of made-up responses, the index's pattern, the London trial,
and designed prices on a simulated fleet that runs the real planner."""

import argparse
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

from made_up_response import PRICES, made_up_case
from priced_fleet import BOUNDS, NOMINAL, Fleet, london_realigned, three_buildings

from flexadr.adapters.files import read_table
from flexadr.cli.output import print_table
from flexadr.core.times import HOUR
from flexadr.flexibility.response.alignment import stray_shifts
from flexadr.flexibility.response.design import design_prices
from flexadr.flexibility.response.fit import PriceHistory, fit_function
from flexadr.flexibility.response.function import Verdict, total
from flexadr.flexibility.response.index import REFERENCES, function_costs, label
from flexadr.flexibility.response.shadow import ShadowPrices

LIMIT_SHARE = 0.85


def recovery(arguments: argparse.Namespace) -> None:
    """Errors and coverage are over the first 24 hours of the step response."""
    results = defaultdict(list)
    for seed in range(arguments.seed, arguments.seed + arguments.cases):
        for price in PRICES:
            case = made_up_case(seed, price=price)
            found = fit_function(case.history)
            is_seen = found.verdict is Verdict.RESPONDS
            results[price].append((case.error(found), case.coverage(found), is_seen))
    rows = []
    for price, each in results.items():
        errors, coverage, seen = np.array(each).T
        shares = (np.median(errors), np.mean(errors <= 0.15), coverage.mean(), seen.mean())
        rows.append([price, str(len(each)), *(f"{share:.1%}" for share in shares)])
    print_table(("prices", "cases", "median error", "within 15 %", "in band", "found"), rows)


def false_alarms(arguments: argparse.Namespace) -> None:
    rows = []
    for days in (14, 30, 90):
        seeds = range(arguments.seed, arguments.seed + 2 * arguments.cases)
        cases = (made_up_case(seed + 1000 * days, shape="none", days=days) for seed in seeds)
        fits = [(case, fit_function(case.history)) for case in cases]
        alarms = sum(f.verdict in (Verdict.RESPONDS, Verdict.CONTRARY) for _, f in fits)
        told = [case.coverage(f) for case, f in fits if f.verdict is not Verdict.UNIDENTIFIED]
        rows.append([str(days), str(len(fits)), str(alarms), f"{np.mean(told):.1%}"])
    print_table(("days", "cases", "false responses", "zero in band"), rows)


def pattern(arguments: argparse.Namespace) -> None:
    buildings = three_buildings()
    buildings["their mix"] = total(list(buildings.values()))
    labels = {name: label(function_costs(each)) for name, each in buildings.items()}
    rows = ([name, *(f"{own[each]:.1%}" for each in REFERENCES)] for name, own in labels.items())
    print_table(("building", *REFERENCES), rows)


def london(arguments: argparse.Namespace) -> None:
    """Watts per household for the trial's rise from 0.1176 to 0.672 GBP, with the band."""
    table = read_table(arguments.data / "meters" / "lcl_dtou_mean.csv.gz")
    given = PriceHistory(table.grid, *(table.columns[k] for k in ("load_kw", "price", "outdoor_c")))
    print("stray shift:", *stray_shifts(given))
    hours, rows = (-1, 0, 1, 3, 6, 12), []
    for name, history in (("as published", given), ("realigned", london_realigned(given))):
        found = fit_function(history)
        watts = 1000 * (0.672 - 0.1176) * np.array([found.change_kw, found.low_kw, found.high_kw])
        at = (found.lead + each * HOUR // found.step for each in hours)
        cells = ("{:z.0f} ({:z.0f} to {:z.0f})".format(*watts[:, step]) for step in at)
        rows.append([name, found.verdict, f"{1000 * found.usual_kw.mean():.0f}", *cells])
    print_table(("file", "verdict", "mean W", *(f"{each} h" for each in hours)), rows)


def fleet(arguments: argparse.Namespace) -> None:
    """The highest load in 36 hours, as a share of that at the nominal price."""
    rows = []
    for seed in range(arguments.seed, arguments.seed + arguments.fleets):
        homes = Fleet(seed, arguments.homes, 28)
        function, aim = homes.fitted(), homes.aim(LIMIT_SHARE)
        trusting, cautious = (design_prices(function, aim, BOUNDS, caution=c).price for c in (1, 3))
        corrected = homes.iterated(ShadowPrices.correcting(aim, cautious, BOUNDS))
        most = np.where(np.arange(36) < 24, BOUNDS[1] - NOMINAL, 0.0)
        alone = homes.iterated(ShadowPrices.starting(aim.limit_kw[0], most))
        prices = (trusting, cautious, *(NOMINAL + np.array(e.best) for e in (corrected, alone)))
        peak_kw = aim.baseline_kw.max()
        shares = [f"{homes.run(each).max() / peak_kw:.1%}" for each in prices]
        rounds = (str(each.rounds) for each in (corrected, alone))
        rows.append([str(seed), f"{peak_kw:.1f}", *shares, " and ".join(rounds)])
    header = ("seed", "peak kW", "caution 1", "designed", "corrected", "shadow alone", "rounds")
    print_table(header, rows)


PARTS = {each.__name__: each for each in (recovery, false_alarms, pattern, london, fleet)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--cases", type=int, default=12)
    parser.add_argument("--fleets", type=int, default=3)
    parser.add_argument("--homes", type=int, default=12)
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.parts or PARTS:
        began = time.process_time()
        PARTS[name](arguments)
        print(f"{name}: {time.process_time() - began:.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
