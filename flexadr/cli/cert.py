"""`flexadr cert`: a test authority, certificates from it, and fingerprints."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table
from flexadr.core.times import DAY

commands = typer.Typer(
    name="cert", help="Make test certificates, and print fingerprints.", no_args_is_help=True
)

Folder = Annotated[Path, typer.Option("--dir", help="The authority's folder.")]
Name = Annotated[str, typer.Argument(help="The certificate's common name, and its files' name.")]
Ecc = Annotated[bool, typer.Option("--ecc/--rsa", help="A P-256 key, or RSA of 2048 bits.")]
Days = Annotated[int, typer.Option(min=1, max=36500, help="How long it is valid.")]
Hosts = Annotated[
    list[str] | None,
    typer.Option(help="A name or address that it serves; repeat for more. Default: loopback."),
]
_FOLDER = Path("certs")


@commands.command()
def authority(
    folder: Folder = _FOLDER, ecc: Ecc = False, days: Days = 3650, as_json: JsonFlag = False
) -> None:
    """Make a test authority: ca.crt and ca.key."""
    from flexadr.adapters.security.authority import make_authority

    made = make_authority(folder, datetime.now(UTC), days * DAY, ecc=ecc)
    _print_made(made.cert_file, made.key_file, as_json)


@commands.command()
def server(
    name: Name,
    host: Hosts = None,
    folder: Folder = _FOLDER,
    ecc: Ecc = False,
    days: Days = 825,
    as_json: JsonFlag = False,
) -> None:
    """Make NAME.crt and NAME.key for a VTN, or for a VEN that takes pushes."""
    from flexadr.adapters.security.authority import issue

    hosts = host or ["localhost", "127.0.0.1", "::1"]
    made = issue(folder, name, datetime.now(UTC), days * DAY, hosts=hosts, ecc=ecc)
    _print_made(made.cert_file, made.key_file, as_json)


@commands.command()
def client(
    name: Name,
    folder: Folder = _FOLDER,
    ecc: Ecc = False,
    days: Days = 825,
    as_json: JsonFlag = False,
) -> None:
    """Make NAME.crt and NAME.key for a VEN."""
    from flexadr.adapters.security.authority import issue

    made = issue(folder, name, datetime.now(UTC), days * DAY, ecc=ecc)
    _print_made(made.cert_file, made.key_file, as_json)


@commands.command()
def fingerprint(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")], as_json: JsonFlag = False
) -> None:
    """Print the OpenADR fingerprint and the expiry of each file's first certificate."""
    found = [_describe(file) for file in files]
    if as_json:
        print_json(found)
    else:
        _print_rows(found)


def _describe(file: Path) -> dict[str, str]:
    from flexadr.adapters.security import certificates

    certificate = certificates.load_certificates(file)[0]
    return {
        "fingerprint": certificates.fingerprint_of(certificate),
        "name": certificates.common_name(certificate),
        "expires": certificate.not_valid_after_utc.isoformat(),
        "cert": str(file),
    }


def _print_made(cert_file: Path, key_file: Path, as_json: bool) -> None:
    made = _describe(cert_file) | {"key": str(key_file)}
    if as_json:
        print_json(made)
    else:
        _print_rows([made])


def _print_rows(found: Iterable[dict[str, str]]) -> None:
    rows = list(found)
    print_table(list(rows[0]), (list(row.values()) for row in rows))
