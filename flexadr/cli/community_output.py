"""How the `flexadr community` commands print."""

import textwrap
from collections.abc import Mapping
from datetime import tzinfo
from typing import TYPE_CHECKING

from flexadr.cli.output import print_json, print_table, printable, tell

if TYPE_CHECKING:
    from flexadr.measurement.settlement.imbalance import ImbalanceStatement
    from flexadr.portfolio.community.description import Community
    from flexadr.portfolio.community.programme import Programme
    from flexadr.simulation.community.run import Outcome
    from flexadr.simulation.community.world import World

_PROGRAMME_COLUMNS = {
    "price": "z.4f",
    **dict.fromkeys(("grid_kw", "load_kw", "heat_kw", "pv_kw", "battery_kw"), "z.1f"),
    **dict.fromkeys(("battery_kwh", "buffer_c", "indoor_c"), "z.1f"),
}
_HOW_COMPARED = (
    "Cost is day-ahead plus imbalance plus wear, plus the energy that the stores lost over the "
    "run. 'Over limit' counts quarter hours, and 'hot tank' and 'buffer' count each house's "
    "quarter hours under that tank's minimum. greedy and lp are the methods of the Schoonschip "
    "thesis: lp-cost aims at least cost, and lp-0 to lp-4 at most own solar with its balancing "
    "settings, of which 2 and 3 know the coming imbalance price."
)


def tell_made_up(made_up: list[str]) -> None:
    if made_up:
        tell(f"Made up, not measured: {', '.join(made_up)}.")


def print_programme(community: "Community", programme: "Programme") -> None:
    zone, columns = community.timezone, programme.columns
    print_table(
        ["start", *_PROGRAMME_COLUMNS],
        (
            [
                start.isoformat(" ", "minutes"),
                *(format(columns[name][step], shape) for name, shape in _PROGRAMME_COLUMNS.items()),
            ]
            for step, start in enumerate(programme.grid.times(zone))
        ),
    )
    print(
        f"\ndial {programme.dial:g}: own solar {programme.solar_share:.1%} of use and "
        f"{columns['solar_kwh'][-1]:.1f} kWh kept for the night, "
        f"energy {programme.energy_cost:z.2f}, wear {programme.wear_cost:.2f}"
    )
    for short in programme.shortfalls:
        start, end = (f"{at.astimezone(zone):%a %H:%M}" for at in (short.time, short.end))
        what = f"{short.asset} {short.kind}".strip()
        print(f"shortfall: {what}, up to {short.amount:.3g} {short.unit}, {start} to {end}")


def print_statement(
    statement: "ImbalanceStatement", zone: tzinfo, made_up: list[str], as_json: bool
) -> None:
    totals = statement.totals()
    if as_json:
        periods = [
            {name: f"{value:zf}" for name, value in each._asdict().items() if name != "start"}
            | {"start": each.start.astimezone(zone).isoformat()}
            for each in statement.periods
        ]
        unsettled = [start.astimezone(zone) for start in statement.unsettled]
        print_json({**totals, "made_up": made_up, "unsettled": unsettled, "periods": periods})
        return
    print_table(
        ["side", "kWh", "paid", "received"],
        (
            [side, *(str(totals[f"{side}_{name}"]) for name in ("kwh", "cost", "income"))]
            for side in ("short", "long")
        ),
    )
    cost = totals["imbalance_cost"]
    verdict = f"{'to receive' if cost < 0 else 'to pay'} {abs(cost)}"
    print(f"\n{len(statement.periods)} periods settled: {verdict}")


def print_comparison(
    world: "World", outcomes: Mapping[str, "Outcome"], made_up: list[str], as_json: bool
) -> None:
    from flexadr.simulation.community.compare import HEADER, outcome_record, table_rows

    community, inputs = world.community, world.inputs
    if as_json:
        run = {"start": inputs.start.isoformat(), "days": inputs.days, "dial": community.dial}
        methods = {name: outcome_record(each) for name, each in outcomes.items()}
        print_json({"community": community.name, **run, "made_up": made_up, "methods": methods})
        return
    days = f"{inputs.days} simulated day{'s' if inputs.days > 1 else ''} from {inputs.start}"
    print(printable(f"{community.name}: {days}, dial {community.dial:g}") + "\n")
    print_table(HEADER, table_rows(outcomes))
    print(f"\n{textwrap.fill(_HOW_COMPARED, 100)}")
