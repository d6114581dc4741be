"""Connections on which the store's tables and queries mean what they do on SQLite."""

import os
import re
import socket
from contextlib import suppress
from functools import partial
from typing import Any

import psycopg
from psycopg.adapt import Dumper
from sqlalchemy import Engine, Integer, create_engine, event
from sqlalchemy.dialects.postgresql.base import PGDDLCompiler
from sqlalchemy.dialects.postgresql.psycopg import PGCompiler_psycopg

from flexadr.core.errors import InputError
from flexadr.vtn.store.location import Postgres

Driver = psycopg.Connection[Any]

OLDEST_VERSION = 14
_MAX_PARAMETERS = 5000  # the protocol takes 65,535, and long before that binding is the slower way
# The URL may set these otherwise. A host that vanishes is noticed within about ten seconds.
_DEFAULTS = {
    "application_name": "flexadr",
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
}
_SESSION = """
    SET jit = off;
    SET extra_float_digits = 1;
    SET default_transaction_isolation = 'read committed';
    SET idle_session_timeout = 0;
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 3;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'
"""
_COLUMN_TYPE = re.compile(r"(?<= )(INTEGER|SERIAL|TEXT)\b")
_AS_ON_SQLITE = {"INTEGER": "BIGINT", "SERIAL": "BIGSERIAL", "TEXT": 'TEXT COLLATE "C"'}


class _Text(Dumper):
    """PostgreSQL's text cannot hold NUL, so a name that has one is simply not found."""

    def dump(self, obj: str) -> bytes:
        return obj.encode().replace(b"\0", b"\xef\xbf\xbd")


class _Definitions(PGDDLCompiler):
    """Every integer has 64 bits, and text sorts by its bytes whatever the database's locale."""

    def get_column_specification(self, column: Any, **options: Any) -> str:
        plain = super().get_column_specification(column, **options)  # type: ignore[no-untyped-call]
        return _COLUMN_TYPE.sub(lambda found: _AS_ON_SQLITE[found[1]], plain, count=1)


class _Statements(PGCompiler_psycopg):
    def render_bind_cast(self, type_: Any, dbapi_type: Any, sqltext: str) -> Any:
        """A cast would narrow an integer to 32 bits."""
        if isinstance(dbapi_type, Integer):
            return sqltext
        return super().render_bind_cast(type_, dbapi_type, sqltext)  # type: ignore[no-untyped-call]


def connect(place: Postgres, *, autocommit: bool = False) -> Driver:
    """Raises psycopg's errors, and `InputError` for a server that will not do."""
    parameters: Any = _DEFAULTS | dict(place.parameters) | {"client_encoding": "utf8"}
    driver = psycopg.connect(**parameters, autocommit=True)
    try:
        if driver.info.server_version < OLDEST_VERSION * 10_000:
            raise InputError(
                f"{place} is too old; flexadr needs PostgreSQL {OLDEST_VERSION} or later"
            )
        if driver.info.parameter_status("server_encoding") not in ("UTF8", "SQL_ASCII"):
            raise InputError(f"{place} cannot hold every name; create it with ENCODING 'UTF8'")
        driver.execute(_SESSION)
    except BaseException:
        driver.close()
        raise
    driver.adapters.register_dumper(str, _Text)
    driver.autocommit = autocommit
    return driver


def postgres_engine(place: Postgres, **options: Any) -> Engine:
    engine = create_engine(
        "postgresql+psycopg://",
        creator=partial(connect, place),
        hide_parameters=True,
        use_native_hstore=False,
        **options,
    )
    engine.dialect.ddl_compiler = _Definitions
    engine.dialect.statement_compiler = _Statements
    event.listen(engine, "do_execute", _with_long_lists_written_out)
    return engine


def _with_long_lists_written_out(cursor: Any, statement: str, values: Any, _: object) -> bool:
    if not values or len(values) <= _MAX_PARAMETERS:
        return False
    with psycopg.ClientCursor(cursor.connection) as quoting:
        cursor.execute(quoting.mogrify(statement, values), prepare=False)
    return True


class Line:
    """A way to end a connection from any thread, even while another waits on it."""

    def __init__(self, driver: Driver) -> None:
        self._socket = socket.socket(fileno=os.dup(driver.fileno()))

    def cut(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
