"""`flexadr rehearse`: UFTP counterparts on loopback, to try an aggregator against."""

import re
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import printable, tell
from flexadr.core.errors import InputError
from flexadr.core.times import parse_duration, parse_time, parse_zone

if TYPE_CHECKING:
    from flexadr.adapters.uftp.peer import Peer

commands = typer.Typer(
    name="rehearse", help="Play the other side of UFTP for an aggregator.", no_args_is_help=True
)

POINT = "ea1.2026-01.example.dso:point-1"

Aggregator = Annotated[str, typer.Argument(help="The aggregator's domain.", metavar="AGGREGATOR")]
Key = Annotated[str, typer.Option(help="The aggregator's public key, plain base64 or cs1.")]
Url = Annotated[str, typer.Option(envvar="FLEXADR_URL", help="The aggregator's server.")]
Domain = Annotated[str, typer.Option(help="This party's domain.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="On loopback; 0 takes a free one.")]
KeyFile = Annotated[
    Path | None, typer.Option(help="Where its key is kept.  [default: in flexadr's data folder]")
]
Point = Annotated[str, typer.Option(help="The congestion point's address.")]
Zone = Annotated[str, typer.Option(help="The market's time zone.")]


@commands.command("grid-operator")
def grid_operator(
    aggregator: Aggregator,
    key: Key,
    url: Url,
    kw: Annotated[
        float, typer.Option(min=-1e8, max=1e8, help="The change asked; less load is negative.")
    ] = -10,
    start: Annotated[
        str | None, typer.Option(help="[default: the first ISP five minutes or more ahead]")
    ] = None,
    duration: Annotated[str, typer.Option(help="Whole ISPs of one day.")] = "15m",
    point: Point = POINT,
    contract: Annotated[str | None, typer.Option(help="A ContractID for the request.")] = None,
    max_price: Annotated[
        str | None, typer.Option(help="The most to pay in all; a dearer offer is ordered in part.")
    ] = None,
    penalty: Annotated[str, typer.Option(help="For each MW short in an ISP.")] = "0",
    error: Annotated[str, typer.Option(help="Withhold this amount, to provoke a dispute.")] = "0",
    settle_now: Annotated[
        bool, typer.Option("--settle-now", help="Bill at once, as if all had been delivered.")
    ] = False,
    wait: Annotated[str, typer.Option(help="How long to wait for each answer.")] = "5m",
    tz: Zone = "Europe/Amsterdam",
    isp: Annotated[str, typer.Option(help="The market's ISP length.")] = "15m",
    currency: Annotated[str, typer.Option(help="The market's currency.")] = "EUR",
    version: Annotated[str, typer.Option(help="3.0.0 or 3.1.0.")] = "3.1.0",
    domain: Domain = "dso.example",
    port: Port = 8461,
    key_file: KeyFile = None,
) -> None:
    """Run one trade, from request to settlement. Exits 1 if a step is refused or unanswered."""
    import asyncio

    from flexadr.conformance.uftp import rehearsal
    from flexadr.conformance.uftp.grid_operator import GridOperator
    from flexadr.conformance.uftp.memory import Memory
    from flexadr.core.clock import SystemClock
    from flexadr.profiles.uftp.market import Market
    from flexadr.profiles.uftp.parts import Role
    from flexadr.profiles.uftp.settlement import Terms
    from flexadr.profiles.uftp.signing import parse_address

    clock, market = SystemClock(), Market(tz, parse_duration(isp), currency.upper())
    first = parse_time(start, parse_zone(tz)) if start else None
    peer = _aggregator(aggregator, key, url, version)
    trade = rehearsal.Trade(
        parse_address(point),
        rehearsal.trade_span(market, clock.now(), first, parse_duration(duration)),
        kw,
        None if max_price is None else _amount("--max-price", max_price),
        contract and printable(contract)[:1000],
        _amount("--error", error),
        settle_now,
    )
    path = key_file or _default_file("grid-operator")
    memory, identity = Memory.open(path, domain, Role.DSO)
    operator = GridOperator(identity, clock, market, port)
    operator.patience, operator.terms = parse_duration(wait), Terms(_amount("--penalty", penalty))
    operator.settled_until = memory.settled_until

    async def run() -> None:
        async with operator:
            rehearsal.introduce(operator, _say, trade.point)
            response = await rehearsal.run_trade(operator, peer, trade, _say)
            _say(f"settled: {response.statuses[0].disposition}")

    asyncio.run(run())
    memory.save(path)


@commands.command("reference-operator")
def reference_operator(
    aggregator: Aggregator,
    key: Key,
    url: Url,
    connection: Annotated[
        list[str] | None, typer.Option(help="A connection behind the point. May be repeated.")
    ] = None,
    point: Point = POINT,
    dso: Annotated[str, typer.Option(help="The point's grid operator.")] = "dso.example",
    duration: Annotated[str | None, typer.Option(help="[default: until interrupted]")] = None,
    tz: Zone = "Europe/Amsterdam",
    domain: Domain = "cro.example",
    port: Port = 8462,
    key_file: KeyFile = None,
) -> None:
    """Keep a common reference in memory, and answer portfolio updates and queries."""
    import asyncio

    from flexadr.conformance.uftp import rehearsal
    from flexadr.conformance.uftp.memory import Memory
    from flexadr.conformance.uftp.reference_operator import ReferenceOperator
    from flexadr.core.clock import SystemClock
    from flexadr.profiles.uftp.market import Market
    from flexadr.profiles.uftp.parts import Role
    from flexadr.profiles.uftp.signing import parse_address, parse_domain

    clock, peer = SystemClock(), _aggregator(aggregator, key, url, "3.1.0")
    until = clock.now() + parse_duration(duration) if duration else None
    _, identity = Memory.open(key_file or _default_file("reference-operator"), domain, Role.CRO)
    operator = ReferenceOperator(identity, clock, Market(tz), port)
    operator.add_peer(peer)
    if connection:
        behind = [parse_address(address) for address in connection]
        rehearsal.seed_register(operator, parse_domain(dso), parse_address(point), behind)
    else:
        tell("no --connection is behind a congestion point, so queries will find nothing")

    async def run() -> None:
        async with operator:
            rehearsal.introduce(operator, _say)
            await clock.sleep_until(until)

    asyncio.run(run())


def _aggregator(domain: str, key: str, url: str, version: str) -> "Peer":
    from flexadr.adapters.uftp.peer import Peer
    from flexadr.profiles.uftp.parts import Role

    return Peer(domain, Role.AGR, (key,), url, version)


def _default_file(name: str) -> Path:
    from flexadr.adapters.data_folder import default_folder

    return default_folder() / "rehearsal" / f"{name}.json"


def _amount(option: str, text: str) -> Decimal:
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,4})?", text.strip()):
        raise InputError(f"{option} {text!r} is not an amount; write it like 12.50")
    return Decimal(text)


def _say(line: str) -> None:
    print(printable(line), flush=True)
