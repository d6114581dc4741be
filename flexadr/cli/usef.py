"""`flexadr usef`: who the aggregator is and trades with, where, and on what terms."""

import os
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from flexadr.cli import usef_trades
from flexadr.cli.output import JsonFlag, print_json, print_table, printable, tell
from flexadr.cli.vtn_access import VensOption, connect
from flexadr.core.errors import InputError
from flexadr.core.times import MINUTE, parse_duration

DomainArgument = Annotated[str, typer.Argument(metavar="DOMAIN")]
AddressArgument = Annotated[str, typer.Argument(metavar="ADDRESS")]
IdArgument = Annotated[str, typer.Argument(metavar="ID")]
DsoOption = Annotated[str, typer.Option(metavar="DOMAIN", help="The grid operator.")]
RoleOption = Annotated[str, typer.Option(metavar="DSO|CRO", help="Grid or reference operator.")]
PointOption = Annotated[str, typer.Option(metavar="ADDRESS", help="Default: all points.")]

commands = typer.Typer(name="usef", help="Trade with grid operators.", no_args_is_help=True)
peer = typer.Typer(name="peer", help="The address book.", no_args_is_help=True)
point = typer.Typer(name="point", help="Congestion points.", no_args_is_help=True)
contract = typer.Typer(name="contract", help="Contracts.", no_args_is_help=True)
rules = typer.Typer(name="rules", help="When offers go out by themselves.", no_args_is_help=True)
for group in (peer, point, contract, rules, usef_trades.trading):
    commands.add_typer(group)


def _cell(value: object) -> str:
    text = " ".join(value) if isinstance(value, list) else str(value)
    return text if value is not None and text else "-"


def _print_one(found: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(found)
        return
    for key, value in found.items():
        print(printable(f"{key:<18} {_cell(value)}"))


def _print_all(noun: str, route: str, as_json: bool, columns: Sequence[str] = ()) -> None:
    found = connect().call("GET", "usef", route)
    if as_json:
        print_json(found)
    elif found:
        columns = columns or list(found[0])
        print_table(columns, ([_cell(each[name]) for name in columns] for each in found))
    else:
        tell(f"None yet; see `flexadr usef {noun} --help`")


def _peer_name(domain: str, role: str) -> str:
    return f"{role.upper()}:{domain.lower()}"


@commands.command()
def init(
    domain: Annotated[str, typer.Option(metavar="D", help="The aggregator's own domain.")],
    tz: Annotated[str, typer.Option(metavar="ZONE", help="The market's.")] = "Europe/Amsterdam",
    isp: Annotated[str, typer.Option(metavar="DURATION", help="The length of an ISP.")] = "15m",
    currency: Annotated[str, typer.Option(metavar="CODE", help="Of the market.")] = "EUR",
    resolver: Annotated[
        str, typer.Option(metavar="IP[#PORT]", help="Validates DNSSEC. Default: the system's.")
    ] = "",
    new_key: Annotated[bool, typer.Option("--new-key", help="Replace the signing key.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Set the domain and the market, and show the public key. The key is made once."""
    minutes, rest = divmod(parse_duration(isp), MINUTE)
    if rest:
        raise InputError("--isp must be whole minutes, such as 15m")
    body = {"domain": domain, "time_zone": tz, "isp_minutes": minutes, "resolver": resolver}
    body |= {"currency": currency.upper(), "new_key": new_key}
    _print_one(connect().call("PUT", "usef", body=body), as_json)


@commands.command()
def show(as_json: JsonFlag = False) -> None:
    """Show the domain, the market and the public key."""
    _print_one(connect().call("GET", "usef"), as_json)


@commands.command()
def register() -> None:
    """Update and query the reference operators' registers now. It also happens daily."""
    tell(f"Queued for {', '.join(connect().call('POST', 'usef', 'register'))}")


@peer.command("add")
def add_peer(
    domain: DomainArgument,
    role: RoleOption = "DSO",
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="BASE64", help="Twice while it changes. Default: from DNS."),
    ] = None,
    url: Annotated[str, typer.Option("--url", metavar="URL", help="Default: from DNS.")] = "",
    version: Annotated[str, typer.Option(help="For what we begin: 3.0.0 or 3.1.0.")] = "3.1.0",
    barred: Annotated[bool, typer.Option("--barred", help="Reject all that it sends.")] = False,
    token_url: Annotated[
        str, typer.Option(metavar="URL", help="For OAuth2; set FLEXADR_PEER_SECRET too.")
    ] = "",
    client_id: Annotated[str, typer.Option(metavar="ID", help="For OAuth2.")] = "",
    scope: Annotated[str, typer.Option(help="For OAuth2.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Add a peer, or replace its entry."""
    secret = os.environ.get("FLEXADR_PEER_SECRET", "") if token_url else ""
    if token_url and not secret:
        raise InputError("set FLEXADR_PEER_SECRET to the OAuth2 client's secret")
    body = {"domain": domain, "role": role.upper(), "public_keys": key or [], "url": url}
    oauth = {"token_url": token_url, "client_id": client_id, "client_secret": secret}
    rest = {"scope": scope, "version": version, "barred": barred}
    _print_one(connect().call("POST", "usef", "peers", body=body | oauth | rest), as_json)


@peer.command("list")
def list_peers(as_json: JsonFlag = False) -> None:
    """List the peers."""
    _print_all("peer add", "peers", as_json, ("domain", "role", "url", "version", "barred"))


@peer.command("test")
def greet_peer(domain: DomainArgument, role: RoleOption = "DSO") -> None:
    """Send a TestMessage."""
    sent = connect().call("POST", "usef", "peers", _peer_name(domain, role), "test")
    tell(f"Queued; follow it with `flexadr usef messages --conversation {sent['conversation_id']}`")


@peer.command("remove")
def remove_peer(domain: DomainArgument, role: RoleOption = "DSO") -> None:
    """Remove a peer. Its messages are kept."""
    connect().call("DELETE", "usef", "peers", _peer_name(domain, role))
    tell(f"Removed {domain}")


@point.command("add")
def add_point(
    address: AddressArgument,
    dso: DsoOption,
    ven: VensOption = None,
    contract: Annotated[str, typer.Option(metavar="ID", help="Where a message names none.")] = "",
    meter: Annotated[
        str, typer.Option(metavar="EAN", help="For sites that have no EAN of their own.")
    ] = "",
    programme: Annotated[str, typer.Option(metavar="NAME", help="Its terms pay the sites.")] = "",
    mutex_offers: Annotated[
        bool, typer.Option("--mutex-offers", help="Offers may have several options.")
    ] = False,
    prognoses: Annotated[bool, typer.Option(help="Send D-Prognoses.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Trade at a congestion point, or replace its settings. Sites that are there stay."""
    body = {"address": address, "dso": dso, "sites": ven or [], "contract": contract}
    rest = {"meter": meter, "mutex_offers": mutex_offers, "prognoses": prognoses}
    body |= {"programme": programme}
    _print_one(connect().call("POST", "usef", "points", body=body | rest), as_json)


@point.command("list")
def list_points(as_json: JsonFlag = False) -> None:
    """List the congestion points."""
    _print_all("point add", "points", as_json)


@point.command("remove")
def remove_point(address: AddressArgument) -> None:
    """Stop trading at a point, and revoke its open offers."""
    connect().call("DELETE", "usef", "points", address)
    tell(f"Removed {address}")


@contract.command("add")
def add_contract(
    contract_id: IdArgument,
    dso: DsoOption,
    power: Annotated[
        str, typer.Option(metavar="change|cap", help="From the baseline, or an absolute cap.")
    ] = "change",
    price: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Fixed, per kWh.")] = None,
    penalty: Annotated[
        str, typer.Option(metavar="AMOUNT", help="For each MW short in an ISP.")
    ] = "0",
    pay_for: Annotated[
        str, typer.Option(metavar="delivered|ordered", help="The power that is paid for.")
    ] = "delivered",
    tolerance_kw: Annotated[float, typer.Option(help="Before a bill is disputed.")] = 0.01,
    tolerance_money: Annotated[str, typer.Option(metavar="AMOUNT", help="Likewise.")] = "0.01",
    baseline_reference: Annotated[
        str, typer.Option(metavar="NAME", help="Offers name this in place of a prognosis.")
    ] = "",
    baseline: Annotated[
        str, typer.Option(metavar="forecast|like-days|meter-before", help="What that name means.")
    ] = "forecast",
    as_json: JsonFlag = False,
) -> None:
    """Add a contract, or replace its terms."""
    body = {"id": contract_id, "dso": dso, "power": power, "price_per_kwh": price}
    terms = {"penalty_per_mw": penalty, "pay_for": pay_for, "tolerance_kw": tolerance_kw}
    terms |= {"tolerance_money": tolerance_money}
    terms |= {"baseline_reference": baseline_reference, "baseline": baseline}
    _print_one(connect().call("POST", "usef", "contracts", body=body | terms), as_json)


@contract.command("list")
def list_contracts(as_json: JsonFlag = False) -> None:
    """List the contracts."""
    _print_all("contract add", "contracts", as_json)


@contract.command("remove")
def remove_contract(contract_id: IdArgument, dso: DsoOption) -> None:
    """Remove a contract."""
    connect().call("DELETE", "usef", "contracts", f"{dso.lower()}:{contract_id}")
    tell(f"Removed {contract_id}")


@rules.command("set")
def set_rules(
    point: PointOption = "",
    margin: Annotated[float, typer.Option(help="Added to the sites' costs; 0.2 is 20 %.")] = 0.2,
    min_price: Annotated[str, typer.Option(metavar="AMOUNT", help="Per kWh.")] = "0",
    max_kw: Annotated[float | None, typer.Option(help="The most to sell in one ISP.")] = None,
    safety_margin: Annotated[float, typer.Option(help="The least share held back.")] = 0.15,
    min_activation: Annotated[
        str, typer.Option(metavar="FACTOR", help="The smallest part that may be ordered.")
    ] = "0.10",
    spread: Annotated[
        bool, typer.Option("--spread", help="Share among all sites, not the cheapest.")
    ] = False,
    both_ways: Annotated[
        bool, typer.Option(help="Free sites move against an order that would be outdone.")
    ] = True,
    as_json: JsonFlag = False,
) -> None:
    """Let offers go out without approval. This replaces the earlier rules."""
    body = {"point": point, "margin": margin, "min_price_per_kwh": min_price, "max_kw": max_kw}
    body |= {"safety_margin": safety_margin, "min_activation": min_activation, "spread": spread}
    body |= {"both_ways": both_ways}
    _print_one(connect().call("PUT", "usef", "rules", body=body), as_json)


@rules.command("show")
def show_rules(as_json: JsonFlag = False) -> None:
    """Show the rules."""
    _print_all("rules set", "rules", as_json)


@rules.command("clear")
def clear_rules(point: PointOption = "") -> None:
    """Remove a point's own rules, or the general ones. Without rules, offers wait for approval."""
    connect().call("DELETE", "usef", "rules", point=point)
    tell("Removed")
