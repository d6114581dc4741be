"""`flexadr conform usef`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli import conform_output as shared
from flexadr.cli.output import JsonFlag, tell
from flexadr.cli.rehearse import POINT, KeyFile, Point, Zone
from flexadr.core.errors import InputError
from flexadr.core.times import parse_duration


def usef(
    peer_domain: Annotated[str, typer.Argument(metavar="DOMAIN", help="The party under test.")],
    key: Annotated[str, typer.Option(help="Its public key, plain base64 or cs1.")],
    url: Annotated[str, typer.Option(envvar="FLEXADR_URL", help="Its server.")],
    role: Annotated[str, typer.Option(help="Its role: AGR or DSO.")] = "AGR",
    point: Point = POINT,
    lead: Annotated[str, typer.Option(help="How far ahead the ISP traded lies.")] = "2d",
    orders: Annotated[
        bool, typer.Option("--orders", help="Order an aggregator's offer. An order binds.")
    ] = False,
    tz: Zone = "Europe/Amsterdam",
    isp: Annotated[str, typer.Option(help="The market's ISP length.")] = "15m",
    currency: Annotated[str, typer.Option(help="The market's currency.")] = "EUR",
    version: Annotated[str, typer.Option(help="3.0.0 or 3.1.0.")] = "3.1.0",
    domain: Annotated[str, typer.Option(help="The tester's domain.")] = "tester.example",
    port: shared.Port = 8463,
    key_file: KeyFile = None,
    ca: shared.Authority = None,
    hook: shared.Hook = None,
    prompt: shared.Prompt = False,
    wait: Annotated[str, typer.Option(help="How long the peer may take to learn the key.")] = "30s",
    patience: shared.Patience = "10s",
    only: shared.Only = None,
    waived: shared.Waived = None,
    junit: shared.JunitFile = None,
    html: shared.HtmlFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Play the counterpart of a UFTP aggregator or grid operator. Exits 1 if a case fails."""
    import asyncio

    from flexadr.adapters.data_folder import default_folder
    from flexadr.adapters.uftp.peer import Peer
    from flexadr.conformance.certificates import Certificates
    from flexadr.conformance.uftp.memory import Memory
    from flexadr.conformance.uftp.played_party import UsefSettings
    from flexadr.conformance.uftp.run import check_usef
    from flexadr.profiles.uftp.market import Market
    from flexadr.profiles.uftp.parts import Role
    from flexadr.profiles.uftp.signing import parse_address

    shared.check_writable(junit, html)
    if role.upper() not in (Role.AGR, Role.DSO):
        raise InputError(f"--role is AGR or DSO, not {role!r}")
    peer = Peer(peer_domain, Role(role.upper()), (key,), url, version)
    own_role = Role.DSO if peer.role is Role.AGR else Role.AGR
    path: Path = key_file or default_folder() / "rehearsal" / "tester.json"
    settings = UsefSettings(
        peer=peer,
        identity=Memory.open(path, domain, own_role)[1],
        point=parse_address(point),
        market=Market(tz, parse_duration(isp), currency.upper()),
        port=port,
        lead=parse_duration(lead),
        orders=orders,
        other_side=shared.other_side(hook, prompt),
        wait=shared.positive_duration("--wait", wait),
        patience=shared.positive_duration("--patience", patience),
    )

    def introduce(own_url: str) -> None:
        me = settings.identity
        tell(f"The peer must know {settings.point}, and this {me.role}:")
        for line in (f"domain  {me.domain}", f"key     {me.public_key}", f"url     {own_url}"):
            tell(f"  {line}")
        if peer.role is Role.AGR:
            tell("A flexadr aggregator learns of both by:")
            add_peer = f"peer add {me.domain} --role DSO --key {me.public_key} --url {own_url}"
            add_point = f"point add {shlex.quote(settings.point)} --dso {me.domain}"
            tell(f"  flexadr usef {add_peer} && flexadr usef {add_point}")

    options = shared.options(only, waived, False, as_json)
    run = check_usef(introduce, settings, options, tls=Certificates(ca).client() if ca else None)
    shared.finish(asyncio.run(run), as_json, junit, html)
