"""`flexadr baseline`: what a meter would have read without an event."""

import math
from dataclasses import asdict
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.cli import baseline_options as rule
from flexadr.cli import file_options as file
from flexadr.cli.output import JsonFlag, print_json, print_table, progress
from flexadr.core.errors import InputError
from flexadr.core.times import parse_duration

if TYPE_CHECKING:
    from flexadr.measurement.baselines import Baseline, Window

commands = typer.Typer()
_ENERGIES = ("baseline_kwh", "low_kwh", "high_kwh")


@commands.command()
def baseline(
    meter: Annotated[Path, typer.Argument(metavar="FILE", help="A meter file.")],
    event: rule.EventOption,
    cutoff: rule.CutoffOption = "1h",
    method: rule.MethodOption = None,
    adjustment: rule.AdjustmentOption = None,
    cap: rule.CapOption = None,
    window: rule.WindowOption = None,
    country: rule.CountryOption = None,
    exclude: rule.ExcludeOption = None,
    control: rule.ControlOption = None,
    nomination: rule.NominationOption = None,
    tz: file.TzOption = None,
    unit: file.UnitOption = None,
    date_order: file.DateOrderOption = None,
    stamp: file.StampOption = None,
    decimal: file.DecimalOption = None,
    values: file.ValuesOption = None,
    step: file.StepOption = None,
    column: file.ColumnOption = None,
    select: file.SelectOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate what a meter would have read without each event, with a 90 % band."""
    from flexadr.measurement.baselines import estimate_baseline

    chosen = rule.parse_method(method, adjustment, cap, window, control, nomination)
    spelling: dict[str, Any] = {"tz": tz, "unit": unit, "date_order": date_order, "stamp": stamp}
    spelling |= {"want": "load_kw", "decimal": decimal, "values": values}
    table = file.read_and_tell(meter, step=step, column=column, select=select, **spelling)
    zone, load = table.timezone, rule.net_load(table)
    events = rule.parse_events(event, zone)
    estimate = partial(
        estimate_baseline,
        method=chosen,
        cutoff=parse_duration(cutoff),
        outdoor=table.series("outdoor_c") if "outdoor_c" in table.columns else None,
        other_events=events,
        country=country,
        excluded_days=rule.parse_excluded(exclude),
        control=rule.net_load(file.read_and_tell(control, **spelling)) if control else None,
        nomination=rule.net_load(file.read_and_tell(nomination, **spelling))
        if nomination
        else None,
    )
    results: list[dict[str, Any]] = []
    with progress("Estimating baselines") as report:
        for text, each in zip(event, events, strict=True):
            try:
                results.append(_describe(estimate(load, each, zone), each, zone))
            except InputError as error:
                raise InputError(f"{meter}, event {text}: {error}") from None
            report(len(results) / len(events))
    if as_json:
        print_json({"events": results})
        return
    for index, result in enumerate(results):
        print("\n" * bool(index), end="")
        _print(result)


def _describe(found: "Baseline", event: "Window", zone: tzinfo) -> dict[str, Any]:
    grid = found.grid
    energies = (kw * grid.step_h for kw in (found.kw, found.low_kw, found.high_kw))
    return {
        "start": event[0].astimezone(zone),
        "end": event[1].astimezone(zone),
        "method": found.method,
        "known_until": found.known_until.astimezone(zone),
        "intervals": [
            {"start": start}
            | {key: round(float(kwh), 6) for key, kwh in zip(_ENERGIES, amounts, strict=True)}
            for start, *amounts in zip(grid.times(zone), *energies, strict=True)
        ],
        "days_used": [day.isoformat() for day in found.days_used],
        "back_test": asdict(found.back_test),
        "smallest_claim_kw": found.smallest_claim_kw,
        "rise": asdict(found.rise),
        "notes": found.notes,
    }


def _print(result: dict[str, Any]) -> None:
    start, end, known = (result[key] for key in ("start", "end", "known_until"))
    print(f"Event {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M %z}")
    print(f"Method: {result['method']}; load known to {known:%Y-%m-%d %H:%M}")
    print_table(
        ("start", "baseline kWh", "low kWh", "high kWh"),
        (
            [each["start"].isoformat(timespec="minutes")]
            + [f"{each[key]:,.3f}" if math.isfinite(each[key]) else "-" for key in _ENERGIES]
            for each in result["intervals"]
        ),
    )
    days, test, rise = result["days_used"], result["back_test"], result["rise"]
    if days:
        print(f"Days used: {len(days)}, from {days[0]} to {days[-1]}")
    if test["days"]:
        print(
            f"Back-test on {test['days']} days: error {test['rmse_kw']:,.2f} kW "
            f"({test['cv_rmse']:.1%}), bias {test['bias_kw']:+,.2f} kW"
        )
    if math.isfinite(result["smallest_claim_kw"]):
        print(f"A change of {result['smallest_claim_kw']:,.2f} kW or more can be claimed")
    else:
        print("No change can be claimed: too few days to test on; collect a longer history")
    if rise["suspicious"]:
        effect = "may have lifted" if rise["before_cutoff"] else "came too late to lift"
        print(
            f"Warning: load before the event rose {rise['excess_kw']:,.2f} kW above the usual, "
            f"which {effect} the baseline"
        )
    for note in result["notes"]:
        print(f"Note: {note}")
