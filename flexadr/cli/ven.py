"""`flexadr ven`: the sites that a VTN knows."""

from typing import Annotated, Any

import typer

from flexadr.cli.flags import flag
from flexadr.cli.output import JsonFlag, print_json, print_table, printable, tell
from flexadr.cli.vtn_access import NameArgument, connect, print_credentials
from flexadr.core.errors import InputError

commands = typer.Typer(name="ven", help="Enrol and inspect VENs, or run one.", no_args_is_help=True)

Fingerprints = Annotated[
    list[str] | None, flag("--fingerprint", "HEX", "Of a certificate that it may use. Repeatable.")
]
SignaturePolicy = Annotated[
    str | None, flag("--signatures", "POLICY", "required, off, or default: as it or the VTN asks.")
]
Jid = Annotated[str | None, flag("--jid", "JID", "Its XMPP address.")]


@commands.command()
def add(
    name: NameArgument,
    ven_id: Annotated[str, typer.Option(metavar="ID", help="If the VEN's id is preset.")] = "",
    client_id: Annotated[str, flag("--client-id", "ID", "As an outside issuer knows it.")] = "",
    fingerprint: Fingerprints = None,
    signatures: SignaturePolicy = None,
    jid: Jid = None,
    as_json: JsonFlag = False,
) -> None:
    """Enrol a VEN, and show its credentials this once."""
    body = {"name": name, "ven_id": ven_id, "client_id": client_id}
    body |= _access(fingerprint, signatures, jid)
    print_credentials(connect().call("POST", "vens", body=body), as_json)


@commands.command("set")
def set_access(
    name: NameArgument,
    fingerprint: Fingerprints = None,
    signatures: SignaturePolicy = None,
    jid: Jid = None,
    push_url: Annotated[
        str | None, flag("--push-url", "URL", "Push to a 2.0a VEN, which cannot register, there.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Change how a VEN proves who it is. An empty value takes a setting away."""
    body = {"push_url": push_url, **_access(fingerprint, signatures, jid)}
    if all(given is None for given in body.values()):
        raise InputError("say what to change, such as --fingerprint; see --help")
    _print_ven(connect().call("PATCH", "vens", name, body=body), as_json)


@commands.command()
def reregister(name: NameArgument) -> None:
    """Ask a VEN to register again."""
    connect().call("POST", "vens", name, "reregister")
    tell(f"Asking {name} to register again")


@commands.command()
def unregister(name: NameArgument) -> None:
    """Cancel a VEN's registration. It stays enrolled."""
    connect().call("POST", "vens", name, "unregister")
    tell(f"Telling {name} that its registration is cancelled")


@commands.command()
def opts(name: NameArgument, as_json: JsonFlag = False) -> None:
    """List the times for which a VEN has opted in or out."""
    schedules = connect().call("GET", "vens", name, "opts")
    rows = [
        [
            each["id"],
            each["opt"],
            window["start"],
            window["end"] or "-",
            ", ".join(each["resource_ids"] + each["device_classes"]) or "the whole site",
            each["market_context"] or "all",
            each["reason"],
        ]
        for each in schedules
        for window in each["windows"]
    ]
    if as_json:
        print_json(schedules)
    elif rows:
        print_table(("id", "opt", "from", "until", "for", "programme", "reason"), rows)
    else:
        tell(f"{name} has no opt schedule")


@commands.command("list")
def list_vens(
    search: Annotated[str, flag("--search", "WORDS", "In the name; or a whole id.")] = "",
    state: Annotated[
        str, flag("--state", "STATE", "online, offline, unregistered or suspended.")
    ] = "",
    as_json: JsonFlag = False,
) -> None:
    """List the enrolled VENs."""
    vens = list(connect().items("vens", search=search, state=state.lower()))
    if as_json:
        print_json(vens)
    elif vens:
        rows = ([ven["name"], ven["ven_id"], _registered(ven), _last_seen(ven)] for ven in vens)
        print_table(("name", "ven_id", "registered", "last seen"), rows)
    elif search or state:
        tell("No VEN matches")
    else:
        tell("No VENs yet; enrol one with `flexadr ven add NAME`")


@commands.command()
def suspend(name: NameArgument) -> None:
    """Neither hear a VEN nor send it anything, until it is resumed."""
    connect().call("POST", "vens", name, "suspend")
    tell(f"Suspended {name}; it will run the events that it already has to their end")


@commands.command()
def resume(name: NameArgument) -> None:
    """End a VEN's suspension."""
    connect().call("POST", "vens", name, "resume")
    tell(f"Resumed {name}")


@commands.command()
def messages(name: NameArgument, as_json: JsonFlag = False) -> None:
    """List a VEN's latest protocol messages, newest first."""
    found = connect().call("GET", "vens", name, "messages")
    if as_json:
        print_json(found)
    elif found:
        columns = ("received", "sent", "code", "detail")
        rows = ([f"{each['at'][:19]}Z", *(str(each[key]) for key in columns)] for each in found)
        print_table(("time", *columns), rows)
    else:
        tell(f"Nothing but idle polls has come from {name} since the server started")


@commands.command()
def show(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Show a VEN, its memberships and the points that it reports."""
    _print_ven(connect().call("GET", "vens", name), as_json)


def _access(
    fingerprints: list[str] | None, signatures: str | None, jid: str | None
) -> dict[str, Any]:
    listed = None if fingerprints is None else [each for each in fingerprints if each]
    policy = None if signatures is None else signatures.lower() or "default"
    return {"fingerprints": listed, "signatures": policy, "jid": jid}


def _print_ven(ven: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(ven)
        return
    facts = {key: ven[key] for key in ("name", "ven_id", "client_id")}
    facts |= {"registered": _registered(ven), "last seen": _last_seen(ven)}
    facts |= {key: ", ".join(ven[key]) or "-" for key in ("groups", "programmes")}
    if_any = {"certificate": ", ".join(ven["fingerprints"]), "jid": ven["jid"]}
    if_any |= {"signatures": "required" * ven["signs"], "asked to": ", ".join(ven["asked_to"])}
    if_any |= {"pushed at": ven["push_address"], "push fault": ven["push_fault"]}
    facts |= {label: text for label, text in if_any.items() if text}
    for label, text in facts.items():
        print(printable(f"{label:<11} {text}"))
    if ven["points"]:
        print()
        columns = ("name", "kind", "unit", "period", "resource")
        print_table(
            ("point", *columns[1:]), ([each[key] for key in columns] for each in ven["points"])
        )


@commands.command()
def remove(name: NameArgument) -> None:
    """Shut a VEN out. Its readings and answers are kept."""
    connect().call("DELETE", "vens", name)
    tell(f"Removed {name}")


@commands.command()
def renew_secret(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Replace a VEN's client_secret. The old one stops working at once."""
    print_credentials(connect().call("POST", "vens", name, "secret"), as_json)


def _registered(ven: dict[str, Any]) -> str:
    return str(ven["protocol"] or "no") + ", suspended" * bool(ven["suspended"])


def _last_seen(ven: dict[str, Any]) -> str:
    return f"{ven['last_seen'][:19]}Z" if ven["last_seen"] else "-"
