"""`flexadr event`: asking sites for something, and seeing what came of it."""

from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from flexadr.cli import event_options as options
from flexadr.cli import file_options as file
from flexadr.cli.event_output import print_event, print_preview, print_reach
from flexadr.cli.flags import flag
from flexadr.cli.output import JsonFlag, print_json, print_table, tell
from flexadr.cli.vtn_access import VensOption, ZoneOption, connect, typed_time
from flexadr.core.errors import InputError
from flexadr.core.times import format_duration

commands = typer.Typer(name="event", help="Make, change and follow events.", no_args_is_help=True)


@commands.command()
def create(
    ven: VensOption = None,
    group: options.Groups = None,
    programme: options.Programme = "",
    start: options.Start = None,
    signal: options.Signals = None,
    values: options.Values = None,
    step: options.Steps = None,
    open_ended: options.OpenEnded = False,
    prices: Annotated[Path | None, flag("--prices", "FILE", "Take prices from a file.")] = None,
    duration: Annotated[
        str | None, flag("--duration", "DURATION", "How much of the price file, from --start.")
    ] = None,
    currency: options.Currency = "",
    priority: options.Priority = None,
    randomise_start: options.RandomiseStart = None,
    ramp_up: options.RampUp = None,
    recovery: options.Recovery = None,
    comment: options.Comment = None,
    notice: options.Notice = None,
    resource: options.Resources = None,
    group_id: options.GroupIds = None,
    party_id: options.PartyIds = None,
    baseline: options.Baseline = None,
    device_class: options.DeviceClasses = None,
    market_context: Annotated[str, flag("--market-context", "URI", "Without a programme.")] = "",
    test: Annotated[bool, typer.Option("--test", help="Mark it as a test.")] = False,
    no_response: Annotated[bool, typer.Option("--no-response", help="Ask for no answer.")] = False,
    event_id: options.IdOption = "",
    tz: ZoneOption = None,
    unit: file.UnitOption = None,
    date_order: file.DateOrderOption = None,
    stamp: file.StampOption = None,
    decimal: file.DecimalOption = None,
    column: file.ColumnOption = None,
    select: file.SelectOption = None,
    preview: options.Preview = False,
    as_json: JsonFlag = False,
) -> None:
    """Make an event from values, or from a file of prices."""
    kinds = signal or []
    if prices and len(kinds) > len(values or []):  # `--signal price` may name what the file gives
        kinds = [kind for kind in kinds if kind.lower() != "price"]
    signals = options.typed_signals(kinds, values or [], step or [])
    start = _start(start, tz)
    if prices:
        spelling: dict[str, Any] = {"tz": tz, "unit": unit, "date_order": date_order}
        spelling |= {"stamp": stamp, "decimal": decimal, "column": column, "select": select}
        file_step = step[0] if step and not signals else None
        table = file.read_and_tell(prices, want="price", step=file_step, **spelling)
        if table.currency and currency.upper() not in ("", table.currency):
            raise InputError(f"{prices} is in {table.currency}, not {currency}; drop --currency")
        first, from_file = options.file_prices(table, _instant(start), duration)
        start, currency = first.isoformat(), currency or table.currency
        signals.append(from_file)
    elif duration or unit:
        raise InputError(
            "--duration and --unit go with --prices; use --step, or --signal KIND:UNIT"
        )
    if not signals or start is None:
        raise InputError("give --start, --signal, --step and --values, or else --prices FILE")
    if not (step or prices or open_ended):
        raise InputError("give --step, to say how long each value lasts, such as --step 15m")
    body = {
        **_aim(event_id, ven, group, programme),
        "start": start,
        "signals": [each | {"device_classes": device_class or []} for each in signals],
        "open_ended": open_ended,
        "currency": currency.upper(),
        "priority": priority,
        "randomise_start": randomise_start,
        "ramp_up": ramp_up,
        "recovery": recovery,
        "comment": comment,
        "market_context": market_context,
        "test": test,
        "notice": notice,
        "baseline": options.typed_baseline(baseline, step),
        **_targets(resource, group_id, party_id),
        **({"response_required": False} if no_response else {}),
    }
    _send("events", body, preview, as_json)


@commands.command()
def flex(
    kw: Annotated[float, flag("--kw", "KW", "The change in power; negative is less consumption.")],
    start: Annotated[str, flag("--start", "TIME", "ISO 8601, or `now` for the next minute.")],
    duration: Annotated[str | None, flag("--duration", "DURATION", "Such as 1h.")] = None,
    end: Annotated[str | None, flag("--end", "TIME", "In place of --duration.")] = None,
    ven: VensOption = None,
    group: options.Groups = None,
    programme: options.Programme = "",
    event_id: options.IdOption = "",
    tz: ZoneOption = None,
    preview: options.Preview = False,
    as_json: JsonFlag = False,
) -> None:
    """Ask for an amount in a window. The VTN shares it among sites from their reports."""
    if (duration is None) == (end is None):
        raise InputError("give either --duration or --end")
    if end is not None:
        if start.lower() == "now" or typed_time(end, tz) <= typed_time(start, tz):
            raise InputError("--end needs a time for --start that comes before it")
        duration = format_duration(typed_time(end, tz) - typed_time(start, tz))
    body = {"power_kw": kw, "start": _start(start, tz), "duration": duration}
    body |= _aim(event_id, ven, group, programme)
    _send("flexibility", body, preview, as_json)


@commands.command()
def change(
    event_id: options.IdArgument,
    start: options.Start = None,
    signal: options.Signals = None,
    values: options.Values = None,
    step: options.Steps = None,
    open_ended: options.OpenEnded = False,
    priority: options.Priority = None,
    randomise_start: options.RandomiseStart = None,
    ramp_up: options.RampUp = None,
    recovery: options.Recovery = None,
    comment: options.Comment = None,
    notice: options.Notice = None,
    resource: options.Resources = None,
    group_id: options.GroupIds = None,
    party_id: options.PartyIds = None,
    baseline: options.Baseline = None,
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Change an event. Values count from its start, and those already past must stay the same."""
    body: dict[str, Any] = {"start": _start(start, tz), "priority": priority, "comment": comment}
    body |= {"randomise_start": randomise_start, "ramp_up": ramp_up, "recovery": recovery}
    body |= {"notice": notice, "baseline": options.typed_baseline(baseline, step)}
    body |= _targets(resource, group_id, party_id)
    client = connect()
    if signal:
        body["signals"] = options.typed_signals(signal, values or [], step or [])
    elif values or (step and not baseline) or open_ended:
        event = client.call("GET", "events", event_id)
        open_ended = open_ended or (event["end"] is None and not step)
        body["signals"] = options.changed_signals(event["signals"], values, step, open_ended)
    if all(given is None for given in body.values()):
        raise InputError("say what to change, such as --values or --start; see --help")
    body["open_ended"] = open_ended
    print_event(client.call("PATCH", "events", event_id, body=body), as_json)


@commands.command()
def cancel(event_id: options.IdArgument, as_json: JsonFlag = False) -> None:
    """Cancel an event."""
    print_event(connect().call("POST", "events", event_id, "cancel"), as_json)


@commands.command()
def show(event_id: options.IdArgument, as_json: JsonFlag = False) -> None:
    """Show an event's status and answers and, for a flexibility event, what was delivered."""
    print_event(connect().call("GET", "events", event_id), as_json)


@commands.command()
def reach(event_id: options.IdArgument, as_json: JsonFlag = False) -> None:
    """Show what of an event is lost between OpenADR 2.0 and 3, and for which sites."""
    print_reach(connect().call("GET", "events", event_id, "reach"), as_json)


@commands.command("list")
def list_events(
    limit: Annotated[int, typer.Option(min=0, help="At most this many; 0 for all.")] = 100,
    as_json: JsonFlag = False,
) -> None:
    """List events, latest start first."""
    events = list(islice(connect().items("events"), limit or None))
    columns = ("event_id", "kind", "status", "start", "end")
    if as_json:
        print_json(events)
    elif events:
        print_table(columns, ([event[key] or "-" for key in columns] for event in events))
    else:
        tell("No events yet; make one with `flexadr event create`")


def _aim(
    event_id: str, vens: list[str] | None, groups: list[str] | None, programme: str
) -> dict[str, Any]:
    return {"id": event_id, "vens": vens or [], "groups": groups or [], "programme": programme}


def _targets(*names: list[str] | None) -> dict[str, Any]:
    listed = (None if each is None else [name for name in each if name] for each in names)
    return dict(zip(("resource_ids", "group_ids", "party_ids"), listed, strict=True))


def _start(text: str | None, tz: str | None) -> str | None:
    if text is None:
        return None
    return "now" if text.strip().lower() == "now" else typed_time(text, tz).isoformat()


def _instant(start: str | None) -> datetime | None:
    if start == "now":
        return datetime.now(UTC).replace(microsecond=0)
    return None if start is None else datetime.fromisoformat(start)


def _send(path: str, body: dict[str, Any], preview: bool, as_json: bool) -> None:
    if preview:
        print_preview(connect().call("POST", path, "preview", body=body), as_json)
    else:
        print_event(connect().call("POST", path, body=body), as_json)
