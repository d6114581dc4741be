"""How `flexadr response` prints functions, designs and shadow prices."""

from datetime import timedelta, tzinfo
from typing import TYPE_CHECKING, Any

from flexadr.cli.output import print_table, printable, tell
from flexadr.cli.vtn_access import number
from flexadr.core.times import parse_time

if TYPE_CHECKING:
    from flexadr.flexibility.response.function import FlexibilityFunction

_SHOWN_H = (-6, -3, -2, -1, 0, 0.5, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 47, 72, 120, 168)


def print_function(function: "FlexibilityFunction") -> None:
    from flexadr.adapters.pages.response import characteristic_figures
    from flexadr.flexibility.response.function import Verdict
    from flexadr.flexibility.response.record import STATEMENTS

    print(STATEMENTS[function.verdict])
    if function.verdict is Verdict.UNIDENTIFIED:
        return
    print(f"\nFor a price rise of 1 per kWh, scaled from changes of {function.price_swing:.3g}:\n")
    if figures := characteristic_figures(function):
        rows = ([each.label, each.value, each.unit, each.detail] for each in figures)
        print_table(("figure", "value", "unit", "meaning"), rows)
        print()
    columns = {"kW": function.change_kw, "low": function.low_kw, "high": function.high_kw}
    columns |= {f"at {at_c:.1f} C": each.change_kw for at_c, each in function.by_outdoor_c}
    first = 0 if function.change_kw[: function.lead].any() else function.lead
    steps = sorted({function.lead + int(hours // function.step_h) for hours in _SHOWN_H})
    digits = 3 if abs(function.change_kw).max() < 10 else 1
    print_table(
        ("hours", *columns),
        (
            [
                f"{(at - function.lead) * function.step_h:g}",
                *(f"{each[at]:z.{digits}f}" for each in columns.values()),
            ]
            for at in steps
            if first <= at < len(function.change_kw)
        ),
    )


def print_group(group: dict[str, Any]) -> None:
    from flexadr.flexibility.response.record import from_record

    settings = group["settings"]
    bounds = f"{settings['min_price']:g} to {settings['max_price']:g}"
    print(printable(f"{group['name']}: prices from {bounds}, {group['sites']} metered sites"))
    if group["remark"]:
        print(printable(group["remark"]))
    if group["uses"] == "given":
        print("Until a response has been learnt, designs use the function that was given:")
    if group["function"]:
        print_function(from_record(group["function"]))


def print_design(design: dict[str, Any], zone: tzinfo) -> None:
    start, step = parse_time(design["start"]), timedelta(minutes=design["step_minutes"])
    loads = ["baseline_kw", "expected_kw", *(["target_kw"] if design["limit_kw"] is None else [])]
    print_table(
        ("start", "nominal", "price", *loads),
        (
            [
                (start + at * step).astimezone(zone).isoformat(" ", "minutes"),
                *(number(design[key][at], 4) for key in ("nominal_price", "price")),
                *(number(design[key][at]) for key in loads),
            ]
            for at in range(design["first"], design["end"])
        ),
    )
    before_kw, after_kw = max(design["baseline_kw"]), max(design["expected_kw"])
    print(f"\nPeak in and around the event: {before_kw:.2f} kW, expected {after_kw:.2f} kW")
    print(f"Expected to miss the aim by up to {design['miss_kw']:.2f} kW")
    for remark in design["remarks"]:
        tell(f"note: {remark}")


def print_iterations(runs: list[dict[str, Any]]) -> None:
    print_table(
        ("id", "node", "state", "rounds", "limit_kw", "excess_kw", "adder", "remark"),
        (
            [
                *(str(run[key]) for key in ("id", "node", "state", "rounds")),
                number(run["limit_kw"]),
                number(max(run["excess_kw"])),
                number(max(run["adder"]), 4),
                run["remark"],
            ]
            for run in runs
        ),
    )
