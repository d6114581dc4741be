"""The commands of `flexadr response` that steer a running VTN's sites by price."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli.flags import flag, listed_numbers
from flexadr.cli.output import JsonFlag, print_json, print_table, tell
from flexadr.cli.response_inputs import Country, Outdoor, read_saved
from flexadr.cli.response_output import print_design, print_group, print_iterations
from flexadr.cli.vtn_access import ZoneOption, connect, typed_time
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, MINUTE, parse_duration, parse_zone

commands = typer.Typer()

Group = Annotated[str, typer.Argument(metavar="GROUP")]
Step = Annotated[str, typer.Option(metavar="15m|30m|1h", help="The step of prices.")]
Currency = Annotated[str, flag("--currency", "CODE", "Such as EUR.")]
Correct = Annotated[
    bool, typer.Option("--correct", help="Then raise prices where new plans still pass the limit.")
]
Wait = Annotated[str, typer.Option(metavar="DURATION", help="For new plans, in each round.")]
MaxRounds = Annotated[int, typer.Option(help="How often prices may be raised.")]


_numbers = partial(listed_numbers, example="0.2,0.35")


def _minutes(step: str) -> int:
    if (minutes := parse_duration(step) / MINUTE) not in (15, 30, 60):
        raise InputError("--step must be 15m, 30m or 1h")
    return int(minutes)


def _days(name: str, text: str) -> int:
    days, rest = divmod(parse_duration(text), DAY)
    if rest:
        raise InputError(f"{name} takes whole days, such as 30d")
    return days


def _send(design_id: str, correct: bool, wait: str, max_rounds: int) -> str:
    body = {"correct": correct, "wait": wait, "max_rounds": max_rounds}
    event_id = str(
        connect().call("POST", "pricing", "designs", design_id, "send", body=body)["event_id"]
    )
    tell(f"Sent out as {event_id}")
    return event_id


@commands.command()
def on(
    group: Group,
    min_price: Annotated[float, flag("--min-price", "PRICE", "No designed price is lower.")],
    max_price: Annotated[float, flag("--max-price", "PRICE", "No designed price is higher.")],
    nominal: Annotated[
        str, flag("--nominal", "A,B,...", "The price outside events; equal steps of a local day.")
    ],
    function: Annotated[
        Path | None, flag("--function", "FILE.json", "To use until a response is learnt.")
    ] = None,
    currency: Currency = "",
    step: Step = "1h",
    history: Annotated[
        str, typer.Option(metavar="DURATION", help="How far back a fit looks.")
    ] = "90d",
    half_life: Annotated[
        str, typer.Option(metavar="DURATION", help="Readings so old count half.")
    ] = "30d",
    by_temperature: Annotated[
        bool, typer.Option("--by-temperature", help="Also fit cold, middling and warm days.")
    ] = False,
    tz: Annotated[str, typer.Option(metavar="ZONE", help="The sites' time zone.")] = "UTC",
    country: Country = None,
    as_json: JsonFlag = False,
) -> None:
    """Steer a group by price: the VTN fits its function now and every day."""
    from flexadr.flexibility.response.record import to_record

    settings: dict[str, object] = {"min_price": min_price, "max_price": max_price}
    settings |= {"nominal_price": _numbers("--nominal", nominal), "currency": currency}
    settings |= {"step_minutes": _minutes(step), "timezone": tz, "country": country or ""}
    settings |= {"history_days": _days("--history", history)}
    settings |= {"half_life_days": _days("--half-life", half_life)}
    settings |= {"by_temperature": by_temperature}
    body = {"settings": settings, "function": function and to_record(read_saved(function))}
    found = connect().call("PUT", "pricing", "groups", group, body=body)
    (print_json if as_json else print_group)(found)


@commands.command()
def off(group: Group) -> None:
    """Stop steering a group by price. Events that were sent stay."""
    connect().call("DELETE", "pricing", "groups", group)
    tell(f"{group} is no longer steered by price")


@commands.command()
def show(
    group: Annotated[str, typer.Argument(metavar="[GROUP]", show_default=False)] = "",
    as_json: JsonFlag = False,
) -> None:
    """Show a group's function as the VTN has it, or list the groups."""
    found = connect().call("GET", "pricing", "groups", *filter(None, [group]))
    if as_json:
        print_json(found)
    elif group:
        print_group(found)
    else:
        keys = ("name", "sites", "verdict", "uses", "fitted_at")
        print_table(keys, ([str(each[key] or "-") for key in keys] for each in found))


@commands.command()
def design(
    group: Group,
    start: Annotated[str, flag("--start", "TIME", "ISO 8601, on a quarter of an hour.")],
    duration: Annotated[str, typer.Option(metavar="DURATION")] = "1d",
    limit_kw: Annotated[float | None, flag("--limit-kw", "KW", "Keep the load under it.")] = None,
    target_kw: Annotated[str, flag("--target-kw", "A,B,...", "Or follow it; equal steps.")] = "",
    baseline_kw: Annotated[
        str, flag("--baseline-kw", "A,B,...", "Default: the sites' plans or usual load.")
    ] = "",
    outdoor: Outdoor = None,
    weight: Annotated[float | None, flag("--weight", "W", "Higher stays nearer nominal.")] = None,
    caution: Annotated[
        float | None, flag("--caution", "N", "Against new peaks; 1 is none.")
    ] = None,
    send: Annotated[bool, typer.Option("--send", help="Send it without a preview.")] = False,
    correct: Correct = False,
    wait: Wait = "20m",
    max_rounds: MaxRounds = 30,
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Preview the prices that bring a group to a target or under a limit."""
    if correct and not send:
        raise InputError("--correct goes with --send, or with `flexadr response send`")
    if (limit_kw is None) != bool(target_kw):
        raise InputError("give either --limit-kw or --target-kw")
    given = {
        "start": typed_time(start, tz).isoformat(),
        "duration": duration,
        "limit_kw": limit_kw,
        "target_kw": _numbers("--target-kw", target_kw),
        "baseline_kw": _numbers("--baseline-kw", baseline_kw),
        "outdoor_c": outdoor,
        "weight": weight,
        "caution": caution,
    }
    body = {key: value for key, value in given.items() if value is not None}
    found = connect().call("POST", "pricing", "groups", group, "designs", body=body)
    found["event_id"] = _send(found["id"], correct, wait, max_rounds) if send else None
    if as_json:
        print_json(found)
    else:
        print_design(found, parse_zone(tz or "UTC"))
    if not send:
        tell(f"Nothing was sent. To send these prices: flexadr response send {found['id']}")


@commands.command("send")
def send_design(
    design_id: Annotated[str, typer.Argument(metavar="DESIGN")],
    correct: Correct = False,
    wait: Wait = "20m",
    max_rounds: MaxRounds = 30,
    as_json: JsonFlag = False,
) -> None:
    """Send a previewed design as a price event."""
    event_id = _send(design_id, correct, wait, max_rounds)
    if as_json:
        print_json({"event_id": event_id})


@commands.command()
def shadow(
    node: Annotated[str, typer.Argument(metavar="[FEEDER|ADDRESS]", show_default=False)] = "",
    max_adder: Annotated[float | None, flag("--max-adder", "PRICE", "The most to add.")] = None,
    limit_kw: Annotated[float | None, flag("--limit-kw", "KW", "Default: its own limit.")] = None,
    start: Annotated[str, flag("--start", "TIME", "Default: the next step.")] = "",
    duration: Annotated[str, typer.Option(metavar="DURATION")] = "23h",
    step: Step = "1h",
    currency: Currency = "",
    wait: Wait = "20m",
    max_rounds: MaxRounds = 30,
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Raise a price adder on a feeder until its sites' plans fit, or list how that is going."""
    if bool(node) != (max_adder is not None):
        raise InputError("to start shadow prices, give both a feeder and --max-adder")
    if node:
        body: dict[str, object] = {"node": node, "max_adder": max_adder, "limit_kw": limit_kw}
        body |= {"start": typed_time(start, tz).isoformat() if start else None}
        body |= {"duration": duration, "step_minutes": _minutes(step), "currency": currency}
        body |= {"wait": wait, "max_rounds": max_rounds}
        found = connect().call("POST", "pricing", "shadow", body=body)
    else:
        found = connect().call("GET", "pricing", "shadow")
    if as_json:
        print_json(found)
    else:
        print_iterations([found] if node else found)
