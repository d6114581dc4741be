"""`flexadr portfolio`: where sites hang, what they add up to, and tomorrow's activations."""

from collections import Counter
from functools import partial
from statistics import fmean
from typing import Annotated, Any

import typer

from flexadr.cli.event_options import Groups, Programme
from flexadr.cli.flags import flag, listed_numbers
from flexadr.cli.output import JsonFlag, print_json, print_table, tell
from flexadr.cli.vtn_access import VensOption, ZoneOption, connect, number, typed_time

commands = typer.Typer(name="portfolio", help="The sites as one portfolio.", no_args_is_help=True)

_PLACE = ("point", "feeder", "connection", "meter")
_CONTRACTED = ("contracted_increase_kw", "contracted_decrease_kw")


_numbers = partial(listed_numbers, example="0,-5.5")


def _print_sites(sites: list[dict[str, Any]], more: tuple[str, ...] = ()) -> None:
    def cell(value: Any) -> str:
        return number(value) if isinstance(value, float) else str(value or "-")

    keys = ("name", *_PLACE, *_CONTRACTED, *more)
    header = [key.removeprefix("contracted_") for key in keys]
    print_table(header, ([cell(site[key]) for key in keys] for site in sites))


@commands.command()
def place(
    names: Annotated[list[str], typer.Argument(metavar="VEN...")],
    point: Annotated[str | None, flag("--point", "ADDRESS", "Its congestion point.")] = None,
    feeder: Annotated[str | None, flag("--feeder", "NAME", "Its feeder.")] = None,
    connection: Annotated[str | None, flag("--connection", "ADDRESS", "In the register.")] = None,
    meter: Annotated[str | None, flag("--meter", "EAN", "For metering messages.")] = None,
    increase_kw: Annotated[str | None, flag("--increase-kw", "KW", "Contracted.")] = None,
    decrease_kw: Annotated[str | None, flag("--decrease-kw", "KW", "Contracted.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Place sites in the tree. What is not given stays, and an empty value clears."""
    given = zip(_PLACE, (point, feeder, connection, meter), strict=True)
    change: dict[str, str | None] = {key: text for key, text in given if text is not None}
    capacities = zip(_CONTRACTED, (increase_kw, decrease_kw), strict=True)
    change |= {key: text or None for key, text in capacities if text is not None}
    body = {"sites": dict.fromkeys(names, change)}
    placed = connect().call("PATCH", "portfolio", "sites", body=body)
    if as_json:
        print_json(placed)
    else:
        _print_sites([each | {"name": name} for name, each in placed.items()])


@commands.command()
def sites(as_json: JsonFlag = False) -> None:
    """List the sites with their place and their performance index."""
    found = list(connect().items("portfolio", "sites"))
    if as_json:
        print_json(found)
    else:
        _print_sites(found, ("performance", "events", "suspended_until"))


@commands.command()
def limit(
    node: Annotated[str, typer.Argument(metavar="FEEDER|ADDRESS")],
    import_kw: Annotated[float | None, typer.Option(help="Default: none.")] = None,
    export_kw: Annotated[float | None, typer.Option(help="Default: none.")] = None,
) -> None:
    """Keep dispatch below a feeder or a congestion point within these limits."""
    body = {"node": node, "import_kw": import_kw, "export_kw": export_kw}
    connect().call("PUT", "portfolio", "limits", body=body)
    tell(f"Set the limits of {node}")


@commands.command()
def show(
    start: Annotated[str, flag("--start", "TIME", "Default: the next quarter of an hour.")] = "",
    duration: Annotated[
        str, typer.Option(metavar="DURATION", help="Whole quarters, up to 2d.")
    ] = "1h",
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the tree with mean baseline, free flexibility and reservations."""
    start = start and typed_time(start, tz).isoformat()
    tree = connect().call("GET", "portfolio", start=start, duration=duration)
    if as_json:
        print_json(tree)
        return
    sums = ("baseline_kw", "increase_kw", "decrease_kw", "reserved_kw")
    rows = (
        [
            "  " * len(node["path"]) + ["portfolio", *node["path"]][-1],
            str(node["sites"]),
            *(number(fmean(node[key])) for key in sums),
            str(max(node["without_baseline"])),
        ]
        for node in tree["nodes"]
    )
    print_table(["node", "sites", *sums, "without_baseline"], rows)


@commands.command("day-ahead")
def day_ahead(
    start: Annotated[str, flag("--start", "TIME", "ISO 8601, on a quarter of an hour.")],
    payment: Annotated[float, flag("--payment", "AMOUNT", "What a site is paid per kWh.")],
    duration: Annotated[
        str, typer.Option(metavar="DURATION", help="Whole quarters, up to 2d.")
    ] = "1d",
    kw: Annotated[str, flag("--kw", "A,B,...", "The change wanted, in equal steps.")] = "",
    co2: Annotated[str, flag("--co2", "A,B,...", "kg/kWh in equal steps, for least CO2.")] = "",
    payment_per_kw: Annotated[float, typer.Option(help="For each activation besides.")] = 0,
    activations: Annotated[int, typer.Option(help="The most for a site in a day.")] = 1,
    point: Annotated[str, flag("--point", "ADDRESS", "Only the sites at this point.")] = "",
    ven: VensOption = None,
    group: Groups = None,
    programme: Programme = "",
    apply: Annotated[bool, typer.Option("--apply", help="Send it out to the sites.")] = False,
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose which site does what, for least cost or CO2."""
    body: dict[str, object] = {"start": typed_time(start, tz).isoformat(), "duration": duration}
    body |= {"wanted_kw": _numbers("--kw", kw), "co2_kg_per_kwh": _numbers("--co2", co2)}
    body |= {"payment_per_kwh": payment, "payment_per_kw": payment_per_kw, "point": point}
    body |= {"vens": ven or [], "groups": group or [], "programme": programme, "apply": apply}
    body |= {"activations_per_day": activations, "tz": tz or "UTC"}
    client = connect()
    tell("Planning; a large portfolio takes up to half a minute")
    plan = client.call("POST", "portfolio", "day-ahead", body=body)
    if as_json:
        print_json(plan)
        return
    rows = (
        [t["site"], t["start"], t["end"], number(fmean(t["power_kw"])), number(t["cost"])]
        for t in plan["turns"]
    )
    print_table(["site", "start", "end", "kW", "cost"], rows)
    tell(f"{'CO2 in kg' if co2 else 'Cost'}: {plan['value']:.2f} (gap {plan['gap']:.1%})")
    if short_kw := max(plan["shortfall_kw"]):
        tell(f"Short by up to {short_kw:.2f} kW")
    for why, count in Counter(plan["left_out"].values()).most_common(5):
        tell(f"Left out: {why} ({count})")
    for event_id in plan["event_ids"]:
        tell(f"Sent out as {event_id}")
