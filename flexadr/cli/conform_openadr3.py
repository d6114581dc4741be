"""The options of `flexadr conform` that only OpenADR 3 has, and its runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.cli import conform_output as shared
from flexadr.cli.output import tell
from flexadr.core.errors import InputError

if TYPE_CHECKING:
    from flexadr.conformance.case import Options
    from flexadr.conformance.certificates import Certificates
    from flexadr.conformance.verdict import Report
    from flexadr.profiles.openadr3.objects import Version

_PANEL = "OpenADR 3"
VTN_OPTIONS = (
    "ven_token bl_client_id bl_client_secret bl_token ven2_client_id ven2_client_secret "
    "ven2_token token_url push_cert"
)


def _option(help: str, envvar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=help, envvar=envvar, rich_help_panel=_PANEL, **more)


Protocol = Annotated[str, typer.Option(help="2.0b, 3.1 or 3.0.", show_default=False)]
VenToken = Annotated[str, _option("In place of --client-id and its secret.", "FLEXADR_VEN_TOKEN")]
LogicId = Annotated[str, _option("A client that is business logic.", "FLEXADR_BL_CLIENT_ID")]
LogicSecret = Annotated[str, _option("Its secret.", "FLEXADR_BL_CLIENT_SECRET")]
LogicToken = Annotated[str, _option("Or its token.", "FLEXADR_BL_TOKEN")]
OtherId = Annotated[str, _option("A second VEN, to test privacy.", "FLEXADR_VEN2_CLIENT_ID")]
OtherSecret = Annotated[str, _option("Its secret.", "FLEXADR_VEN2_CLIENT_SECRET")]
OtherToken = Annotated[str, _option("Or its token.", "FLEXADR_VEN2_TOKEN")]
TokenUrl = Annotated[str, _option("An issuer that is not the VTN itself.")]
PushCertificate = Annotated[
    Path | None, _option("A certificate with its key, for callbacks by https.", metavar="FILE")
]
Step = Annotated[str, _option("The length of an interval.")]
Program = Annotated[str, _option("The program's name, if the VEN takes only its own.")]


def version_for(protocol: str, url: str = "") -> "Version | None":
    """The version of OpenADR 3 that the option names, or else the URL. None is OpenADR 2.0."""
    if protocol.lower() in ("2.0", "2.0a", "2.0b"):
        return None
    from flexadr.conformance.openadr3.writing import version_in, version_named
    from flexadr.conformance.wire import parse_url

    if protocol:
        return version_named(protocol)
    return version_in(parse_url(url).path) if url else None


def refuse_unused(context: typer.Context, names: str, protocol: str) -> None:
    """An option of the other protocol would be passed over in silence."""
    for name in names.split():
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE":
            option = name.replace("_", "-")
            raise InputError(f"--{option} is only for OpenADR {protocol}; check --protocol")


def check_vtn(given: Mapping[str, Any], operator_url: str, operator_token: str) -> "Report":
    """`given` holds the command's parameters."""
    import asyncio

    from flexadr.conformance.certificates import Certificates
    from flexadr.conformance.openadr3.vtn import run
    from flexadr.conformance.openadr3.vtn.settings import Credentials, VtnSettings

    def credentials(prefix: str, token: str) -> Credentials:
        client_id, secret = given[f"{prefix}client_id"], given[f"{prefix}client_secret"]
        return Credentials(client_id, secret if client_id else "", given[token].strip())

    settings = VtnSettings(
        version=version_for(given["protocol"], given["url"]),
        logic=credentials("bl_", "bl_token"),
        ven=credentials("", "ven_token"),
        other_ven=credentials("ven2_", "ven2_token"),
        token_url=given["token_url"],
        certificates=_certificates(given),
        listener=Certificates(certificate=_path(given["push_cert"])),
        push_port=given["push_port"],
        push_url=given["push_url"],
        patience=shared.positive_duration("--patience", given["patience"]),
        timeout=shared.positive_duration("--timeout", given["timeout"]),
    )
    operator: dict[str, Any] = {"operator_token": operator_token, "operator_url": operator_url}
    return asyncio.run(run.check_vtn(given["url"], settings, _options(given), **operator))


def check_ven(given: Mapping[str, Any]) -> "Report":
    """`given` holds the command's parameters."""
    import asyncio

    from flexadr.conformance.openadr3.ven import run
    from flexadr.conformance.openadr3.ven.played_vtn import VenSettings
    from flexadr.conformance.openadr3.writing import version_named

    settings = VenSettings(
        version=version_named(given["protocol"]),
        port=given["port"],
        certificates=_certificates(given),
        wait=shared.positive_duration("--wait", given["wait"]),
        patience=shared.positive_duration("--patience", given["patience"] or "15s"),
        step=shared.positive_duration("--step", given["step"]),
        program_name=given["program"],
    )

    def announce(url: str) -> None:
        tell(f"Waiting {given['wait']} for a VEN at {url}")

    return asyncio.run(run.check_ven(announce, settings, _options(given)))


def _path(given: str | Path | None) -> Path | None:
    return Path(given) if given else None


def _certificates(given: Mapping[str, Any]) -> "Certificates":
    from flexadr.conformance.certificates import Certificates

    return Certificates(_path(given["ca"]), _path(given["cert"]), _path(given["key"]))


def _options(given: Mapping[str, Any]) -> "Options":
    return shared.options(given["only"], given["waived"], given["strict"], given["as_json"])
