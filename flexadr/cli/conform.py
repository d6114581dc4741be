"""`flexadr conform`: test anybody's message, VTN, VEN or UFTP party from the wire."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from flexadr.cli import conform_openadr3 as v3
from flexadr.cli import conform_output as shared
from flexadr.cli.conform_usef import usef
from flexadr.cli.output import JsonFlag, print_json, print_table, printable, progress, tell
from flexadr.core.errors import InputError

commands = typer.Typer(
    name="conform", help="Test anybody's implementation from the wire.", no_args_is_help=True
)


@commands.command()
def message(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    protocol: Annotated[
        str, typer.Option(help="3.1 or 3.0, for JSON.  [default: the one that fits best]")
    ] = "",
    as_json: JsonFlag = False,
) -> None:
    """Check OpenADR 2.0, OpenADR 3 or UFTP messages, one in each file. Exits 1 on any finding."""
    from flexadr.conformance.messages import inspect_file
    from flexadr.conformance.outputs import inspection_lines

    found, version = [], v3.version_for(protocol) if protocol else None
    with progress("Checking") as report:
        for path in files:
            name = str(path).encode(errors="replace").decode()
            found.append((name, inspect_file(path, version)))
            report(len(found) / len(files))
    if as_json:
        print_json([{"file": name, **asdict(inspection)} for name, inspection in found])
    else:
        print("\n".join(printable(line) for each in found for line in inspection_lines(*each)))
    if not all(inspection.ok for _, inspection in found):
        raise typer.Exit(1)


@commands.command()
def vtn(
    context: typer.Context,
    url: Annotated[str, typer.Argument(metavar="URL", help="The VTN's, up to the service's name.")],
    protocol: v3.Protocol = "",
    name: Annotated[
        str, typer.Option(help="The VEN to play. Its registration is replaced and cancelled.")
    ] = "flexadr-conformance",
    ven_id: Annotated[
        str, typer.Option(help="Its venID, if the VTN hands that out beforehand.")
    ] = "",
    client_id: Annotated[
        str, typer.Option(envvar="FLEXADR_CLIENT_ID", help="The VEN's, for HTTP Basic or OAuth 2.")
    ] = "",
    client_secret: Annotated[
        str, typer.Option(envvar="FLEXADR_CLIENT_SECRET", show_envvar=True, help="Its secret.")
    ] = "",
    ven_token: v3.VenToken = "",
    bl_client_id: v3.LogicId = "",
    bl_client_secret: v3.LogicSecret = "",
    bl_token: v3.LogicToken = "",
    ven2_client_id: v3.OtherId = "",
    ven2_client_secret: v3.OtherSecret = "",
    ven2_token: v3.OtherToken = "",
    token_url: v3.TokenUrl = "",
    push_cert: v3.PushCertificate = None,
    ca: shared.Authority = None,
    cert: shared.Certificate = None,
    key: shared.PrivateKey = None,
    sign: shared.Sign = False,
    expired_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An expired certificate with its key.")
    ] = None,
    hook: shared.Hook = None,
    prompt: shared.Prompt = False,
    operator_api: Annotated[
        bool | None,
        typer.Option(
            help="Make events or clients through a flexadr VTN's operator API.  "
            "[default: if FLEXADR_TOKEN is set for this VTN]",
            show_default=False,
        ),
    ] = None,
    push_port: shared.Port = 0,
    push_url: Annotated[str, typer.Option(help="Where the VTN reaches --push-port.")] = "",
    patience: shared.Patience = "2s",
    timeout: Annotated[str, typer.Option(help="How long a reply may take.")] = "5s",
    only: shared.Only = None,
    waived: shared.Waived = None,
    strict: shared.Strict = False,
    junit: shared.JunitFile = None,
    html: shared.HtmlFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Play the clients of an OpenADR 2.0b or 3 VTN. Exits 1 if a case fails or none passes."""
    import asyncio

    from flexadr.conformance.certificates import Certificates
    from flexadr.conformance.openadr2.vtn.played_ven import VtnSettings
    from flexadr.conformance.openadr2.vtn.run import check_vtn

    shared.check_writable(junit, html)
    if v3.version_for(protocol, url):
        v3.refuse_unused(context, "name ven_id sign expired_cert hook prompt", "2.0")
        report = v3.check_vtn(context.params, *_operator(url, operator_api))
        return shared.finish(report, as_json, junit, html)
    v3.refuse_unused(context, v3.VTN_OPTIONS, "3")
    settings = VtnSettings(
        name=name,
        ven_id=ven_id,
        client_id=client_id,
        client_secret=client_secret if client_id else "",
        certificates=Certificates(ca, cert, key),
        sign=sign,
        expired=expired_cert,
        other_side=shared.other_side(hook, prompt),
        push_port=push_port,
        push_url=push_url,
        patience=shared.positive_duration("--patience", patience),
        timeout=shared.positive_duration("--timeout", timeout),
    )
    if operator_api and (hook or prompt):
        raise InputError("give --operator-api, --hook or --prompt, and only one")
    server, token = ("", "") if hook or prompt else _operator(url, operator_api)
    options = shared.options(only, waived, strict, as_json)
    run = check_vtn(url, settings, options, operator_token=token, operator_url=server)
    return shared.finish(asyncio.run(run), as_json, junit, html)


@commands.command()
def ven(
    context: typer.Context,
    protocol: v3.Protocol = "",
    port: shared.Port = 8462,
    wait: Annotated[str, typer.Option(help="How long to wait for a VEN.")] = "30s",
    vtn_id: Annotated[str, typer.Option(help="The vtnID to play.")] = "CONFORMANCE_VTN",
    ven_id: Annotated[str, typer.Option(help="Of a VEN that is registered out of band.")] = "",
    market_context: Annotated[
        str, typer.Option(help="Of the events, if the VEN takes only its own.")
    ] = "urn:example:conformance",
    ca: shared.Authority = None,
    cert: shared.Certificate = None,
    key: shared.PrivateKey = None,
    sign: shared.Sign = False,
    hook: shared.Hook = None,
    prompt: shared.Prompt = False,
    patience: Annotated[
        str, typer.Option(help="How long the VEN may take to act.  [default: 5s; 15s for 3.x]")
    ] = "",
    step: v3.Step = "2s",
    program: v3.Program = "conformance",
    longest_period: Annotated[
        str, typer.Option(help="Periodic reports that come more slowly are not waited for.")
    ] = "10s",
    only: shared.Only = None,
    waived: shared.Waived = None,
    strict: shared.Strict = False,
    junit: shared.JunitFile = None,
    html: shared.HtmlFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Play a VTN on loopback for one OpenADR VEN. Exits 1 if a case fails or no VEN comes."""
    import asyncio

    from flexadr.conformance.certificates import Certificates
    from flexadr.conformance.openadr2.ven.played_vtn import VenSettings
    from flexadr.conformance.openadr2.ven.run import check_ven

    shared.check_writable(junit, html)
    if v3.version_for(protocol):
        only_2_0 = "vtn_id ven_id market_context sign hook prompt longest_period"
        v3.refuse_unused(context, only_2_0, "2.0")
        return shared.finish(v3.check_ven(context.params), as_json, junit, html)
    v3.refuse_unused(context, "step program", "3")
    settings = VenSettings(
        port=port,
        vtn_id=vtn_id,
        ven_id=ven_id,
        market_context=market_context,
        certificates=Certificates(ca, cert, key),
        sign=sign,
        other_side=shared.other_side(hook, prompt),
        wait=shared.positive_duration("--wait", wait),
        patience=shared.positive_duration("--patience", patience or "5s"),
        longest_period=shared.positive_duration("--longest-period", longest_period),
    )
    options = shared.options(only, waived, strict, as_json)
    run = check_ven(lambda url: tell(f"Waiting {wait} for a VEN at {url}"), settings, options)
    return shared.finish(asyncio.run(run), as_json, junit, html)


commands.command()(usef)


@commands.command()
def cases(as_json: JsonFlag = False) -> None:
    """List the cases of each command."""
    from flexadr.conformance.case import Suite
    from flexadr.conformance.openadr2.ven.run import SUITE as VEN
    from flexadr.conformance.openadr2.vtn.run import SUITE as VTN
    from flexadr.conformance.openadr3.ven.run import SUITE as VEN_3
    from flexadr.conformance.openadr3.vtn.run import SUITE as VTN_3
    from flexadr.conformance.uftp.run import SUITES

    suites: dict[str, Suite[Any]] = {"vtn": VTN, "ven": VEN}
    suites |= {"vtn --protocol 3.1": VTN_3, "ven --protocol 3.1": VEN_3}
    suites |= {f"usef --role {role}": suite for role, suite in SUITES.items()}
    rows = [(name, c.id, c.rules, c.title) for name, suite in suites.items() for c in suite.cases]
    header = ("command", "id", "rules", "title")
    if as_json:
        print_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        print_table(header, ((*row[:2], ", ".join(map(str, row[2])), row[3]) for row in rows))


@commands.command()
def rules() -> None:
    """Print each OpenADR 2.0b rule with the cases that test it, as Markdown."""
    from flexadr.conformance.openadr2.rule_table import rules_page

    print(rules_page(), end="")


def _operator(url: str, wanted: bool | None) -> tuple[str, str]:
    """The operator API's address and token. Unasked, a token goes only where it belongs."""
    from flexadr.adapters.data_folder import default_folder
    from flexadr.adapters.urls import on_loopback
    from flexadr.conformance.wire import parse_url
    from flexadr.vtn.folder import DataFolder, read_line

    def place(text: str) -> str:
        return str(parse_url(text).origin()).replace("//localhost", "//127.0.0.1")

    server, token = (os.environ.get(f"FLEXADR_{each}", "").strip() for each in ("URL", "TOKEN"))
    if wanted is None and token:
        wanted = place(server) == place(url) if server else on_loopback(parse_url(url))
    if wanted and not token:
        folder = DataFolder(default_folder())
        local = read_line(folder.url_file)
        if not local or place(local) != place(server or url):
            raise InputError(
                "--operator-api needs FLEXADR_TOKEN, the operator's token for that VTN"
            )
        token = read_line(folder.token_file)
    return (server, token) if wanted else ("", "")
