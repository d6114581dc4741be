"""`flexadr account` and `flexadr audit`: who may use a VTN, and who changed what."""

import json
import sys
from itertools import islice
from typing import Annotated

import typer

from flexadr.cli.flags import flag
from flexadr.cli.output import JsonFlag, print_json, print_table, tell
from flexadr.cli.vtn_access import NameArgument, connect, print_credentials
from flexadr.core.errors import InputError

commands = typer.Typer()
account = typer.Typer(
    name="account", help="Who may use the console and the API.", no_args_is_help=True
)
commands.add_typer(account)

_MAX_DETAILS_SHOWN = 80
Role = Annotated[str | None, flag("--role", "ROLE", "viewer, who only looks, or operator.")]
Zone = Annotated[
    str | None, flag("--tz", "ZONE", "Of the console's times. Default: the browser's.")
]
Password = Annotated[
    bool, typer.Option("--password", help="Ask for a password, or read it from standard input.")
]


def _typed_password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    if not (line := sys.stdin.readline(2048).rstrip("\r\n")):
        raise InputError("--password found nothing on standard input")
    return line


@account.command()
def add(
    name: NameArgument,
    role: Role = None,
    password: Password = False,
    tz: Zone = None,
    as_json: JsonFlag = False,
) -> None:
    """Make an account, by default a viewer, and show its token this once."""
    client = connect()
    body = {"name": name, "role": (role or "viewer").lower(), "timezone": tz or ""}
    body["password"] = _typed_password() if password else ""
    print_credentials(client.call("POST", "accounts", body=body), as_json)


@account.command("list")
def list_accounts(as_json: JsonFlag = False) -> None:
    """List the accounts."""
    accounts = connect().call("GET", "accounts")
    if as_json:
        print_json(accounts)
    elif accounts:
        rows = (
            [
                a["name"],
                a["role"],
                "yes" if a["has_password"] else "no",
                a["timezone"] or "browser's",
            ]
            for a in accounts
        )
        print_table(("name", "role", "password", "time zone"), rows)
    else:
        tell("No accounts yet; make one with `flexadr account add NAME --role operator --password`")


@account.command("set")
def change(
    name: NameArgument, role: Role = None, password: Password = False, tz: Zone = None
) -> None:
    """Change an account's role, password or time zone."""
    if not (role or password or tz is not None):
        raise InputError("say what to change: --role, --password or --tz")
    client, body = connect(), {"role": role and role.lower(), "timezone": tz}
    body["password"] = _typed_password() if password else None
    client.call("PATCH", "accounts", name, body=body)
    tell(f"Changed {name}")


@account.command()
def renew_token(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Replace an account's token, and log it out everywhere."""
    print_credentials(connect().call("POST", "accounts", name, "token"), as_json)


@account.command()
def link(
    name: Annotated[str, typer.Argument(metavar="[NAME]")] = "operator",
    lifetime: Annotated[str, flag("--lifetime", "DURATION", "Default 15m; at most 30d.")] = "15m",
) -> None:
    """Print a link that logs a browser in to the console, by default as `operator`."""
    client = connect()
    made = client.call("POST", "accounts", name, "link", body={"lifetime": lifetime})
    print(client.url.removesuffix("/api/v1") + made["path"])


@account.command()
def remove(name: NameArgument) -> None:
    """Remove an account. Its entries in the audit log stay."""
    connect().call("DELETE", "accounts", name)
    tell(f"Removed {name}")


@commands.command()
def audit(
    search: Annotated[str, flag("--search", "WORDS", "In who, the action or its subject.")] = "",
    limit: Annotated[int, typer.Option(metavar="N", min=0, help="How many; 0 for all.")] = 100,
    as_json: JsonFlag = False,
) -> None:
    """List who changed what, newest first."""
    entries = list(islice(connect().items("audit", search=search), limit or None))
    if as_json:
        print_json(entries)
    elif entries:
        rows = (
            [
                f"{each['at'][:19]}Z",
                each["actor"],
                each["via"],
                each["action"] + ("" if each["confirmed"] else " (unconfirmed)"),
                each["subject"],
                _short(each["details"]),
            ]
            for each in entries
        )
        print_table(("time", "who", "via", "action", "subject", "details"), rows)
    else:
        tell("No entry matches" if search else "Nothing has been changed yet")


def _short(details: dict[str, object]) -> str:
    given = {key: each for key, each in details.items() if each not in (None, "", [])}
    text = json.dumps(given, ensure_ascii=False) if given else ""
    return text if len(text) <= _MAX_DETAILS_SHOWN else text[: _MAX_DETAILS_SHOWN - 3] + "..."
