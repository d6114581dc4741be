"""Which database a URL names. No message here repeats the URL, since it may hold a password."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from flexadr.core.errors import InputError

_POSTGRES = re.compile(r"postgres(?:ql)?(?:\+\w+)?://", re.IGNORECASE)
_EXAMPLES = "such as postgresql://flexadr@db.example/flexadr or sqlite:////var/lib/flexadr/vtn.db"


@dataclass(frozen=True, slots=True)
class Postgres:
    """`parameters` are libpq's."""

    parameters: Mapping[str, str] = field(repr=False)

    def __str__(self) -> str:
        user, host, port, name = (
            self.parameters.get(key, "") for key in ("user", "host", "port", "dbname")
        )
        return f"postgresql://{user and user + '@'}{host}{port and ':' + port}/{name}"


Location = Path | Postgres


def locate(url: str) -> Location:
    """Any driver that the URL names is passed over. Raises `InputError`."""
    url = url.strip()
    if scheme := _POSTGRES.match(url):
        return _postgres(url[scheme.end() :])
    return sqlite_file(url)


def _postgres(rest: str) -> Postgres:
    from psycopg import ProgrammingError
    from psycopg.conninfo import conninfo_to_dict

    unreadable = InputError(
        "the PostgreSQL URL cannot be read; write postgresql://USER:PASSWORD@HOST:PORT/NAME, with "
        "only libpq's options after it, and in a password write @ as %40, / as %2F and % as %25"
    )
    rest = re.sub(r"([?&])ssl=(?!true)", r"\1sslmode=", rest)  # as asyncpg spells it
    try:
        given = {key: str(each) for key, each in conninfo_to_dict(f"postgresql://{rest}").items()}
    except (ProgrammingError, ValueError):
        raise unreadable from None
    # The rest of a password with @ or / in it would pass for one of these, which are shown.
    place = given.get("host", "").lstrip("@") + given.get("dbname", "")
    if "@" in place or not re.fullmatch(r"[\d,]*", given.get("port", "")):
        raise unreadable
    return Postgres(given)


def sqlite_file(url: str) -> Path:
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        raise InputError(f"--db takes a database URL, {_EXAMPLES}") from None
    if parsed.get_backend_name() != "sqlite":
        raise InputError(
            f"{parsed.get_backend_name()} is not supported; use PostgreSQL or SQLite, {_EXAMPLES}"
        )
    if parsed.database in (None, "", ":memory:") or parsed.query:
        raise InputError(f"a SQLite URL must name a file and nothing else, {_EXAMPLES}")
    return Path(str(parsed.database)).resolve()
