"""The commands of `flexadr usef` that follow and steer trades."""

from typing import Annotated, Any

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, printable, tell
from flexadr.cli.vtn_access import ZoneOption, connect, number, typed_time

TradeArgument = Annotated[str, typer.Argument(metavar="ID")]

trading = typer.Typer()
trade = typer.Typer(name="trade", help="Requests, offers, orders and bills.", no_args_is_help=True)
trading.add_typer(trade)

_POWERS = ("wanted", "offered", "ordered", "baseline", "actual")
_FACTS = ("id", "status", "reason", "dso", "point", "start", "end", "expires_at", "contract_id")
_FACTS_ONCE_SOLD = ("conversation_id", "order_reference", "price", "event_id")


def _kw(watts: int | None) -> str:
    return number(None if watts is None else watts / 1000, 3)


def _offered(found: dict[str, Any]) -> dict[str, Any]:
    return dict(found["options"][0]) if found["options"] else {"power_w": {}, "price": None}


def _print_trade(found: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(found)
        return
    facts = {key: found[key] for key in (*_FACTS, *_FACTS_ONCE_SOLD)} | (found["bill"] or {})
    facts |= {f"option {each['reference']}": each["price"] for each in found["options"]}
    for key, value in facts.items():
        if value and key != "dispute_reason":
            print(printable(f"{key:<16} {value}"))
    powers = found | {"offered_w": _offered(found)["power_w"]}
    rows = ([n, *(_kw(powers[f"{key}_w"].get(n)) for key in _POWERS)] for n in found["wanted_w"])
    print_table(["ISP", *(f"{key}_kw" for key in _POWERS)], rows)


def _print_trades(as_json: bool, **query: object) -> None:
    found = list(connect().items("usef", "trades", **query))
    if as_json:
        print_json(found)
    elif not found:
        tell("No such trades")
    else:
        rows = []
        for each in found:
            offered = _offered(each)
            watts = each["ordered_w"] or offered["power_w"] or each["wanted_w"]
            size = [_kw(max(watts.values(), key=abs)), each["price"] or offered["price"] or "-"]
            rows.append(
                [*(each[k] for k in ("id", "status", "point", "start")), *size, each["reason"]]
            )
        print_table(["id", "status", "point", "start", "kW", "price", "reason"], rows)


@trade.command("list")
def list_trades(
    status: Annotated[str, typer.Option(help="Such as awaiting-approval.")] = "",
    point: Annotated[str, typer.Option(metavar="ADDRESS", help="Only at this point.")] = "",
    day: Annotated[str, typer.Option(metavar="DATE", help="Only for this day.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """List trades, oldest first."""
    _print_trades(as_json, status=status, point=point, period=day)


@trade.command()
def show(trade_id: TradeArgument, as_json: JsonFlag = False) -> None:
    """Show a trade, ISP by ISP."""
    _print_trade(connect().call("GET", "usef", "trades", trade_id), as_json)


@trade.command()
def approve(
    trade_id: TradeArgument,
    price: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Another total.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Send an offer that waits for approval."""
    body = {"price": price}
    _print_trade(connect().call("POST", "usef", "trades", trade_id, "approve", body=body), as_json)


@trade.command()
def reject(trade_id: TradeArgument, as_json: JsonFlag = False) -> None:
    """Make no offer, or revoke the one that is out."""
    _print_trade(connect().call("POST", "usef", "trades", trade_id, "reject"), as_json)


@trade.command()
def offer(
    point: Annotated[str, typer.Argument(metavar="ADDRESS")],
    kw: Annotated[float, typer.Option(help="The most change. Less load is negative.")],
    start: Annotated[str, typer.Option(metavar="TIME", help="ISO 8601, at the start of an ISP.")],
    duration: Annotated[str, typer.Option(metavar="DURATION", help="Whole ISPs.")] = "1h",
    tz: ZoneOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Offer flexibility that was not asked for."""
    body = {"point": point, "power_kw": kw, "start": typed_time(start, tz).isoformat()}
    _print_trade(
        connect().call("POST", "usef", "trades", body=body | {"duration": duration}), as_json
    )


@trading.command()
def disputes(as_json: JsonFlag = False) -> None:
    """List the orders whose bill differs from our own readings, and how."""
    _print_trades(as_json, status="disputed")


@trading.command()
def messages(
    conversation: Annotated[str, typer.Option(metavar="ID", help="Only of this one.")] = "",
    state: Annotated[str, typer.Option(help="Such as queued or rejected.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """List the messages sent and received, oldest first."""
    found = list(connect().items("usef", "messages", conversation=conversation, state=state))
    if as_json:
        print_json(found)
        return
    rows = (
        [
            str(each["key"]),
            each["at"][:19] + "Z",
            f"{'to' if each['sent'] else 'from'} {each['peer']}",
            *(each[key] for key in ("type", "conversation_id", "state", "remark")),
        ]
        for each in found
    )
    print_table(["number", "at", "peer", "type", "conversation", "state", "remark"], rows)


@trading.command()
def message(
    key: Annotated[int, typer.Argument(metavar="NUMBER")],
    signed: Annotated[bool, typer.Option("--signed", help="The envelope, as on the wire.")] = False,
) -> None:
    """Print a message's XML."""
    found = connect().call("GET", "usef", "messages", str(key))
    print("\n".join(map(printable, found["signed" if signed else "payload"].splitlines())))
