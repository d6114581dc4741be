"""Advisory locks. Each is keyed by the schema too, so that VTNs may share a database."""

import hmac
from collections.abc import Collection

from sqlalchemy import Connection

from flexadr.core.errors import InputError

_WRITING, _LEADING = 1, 2
_FIRST_MARK = 1000  # from here on, each stands for an operator's token that is being served with


def mark_of(token: str) -> int:
    digest = hmac.digest(token.encode(), b"a worker's mark", "sha256")
    return _FIRST_MARK + int.from_bytes(digest[:3])


class Locks:
    """Those of one connection."""

    def __init__(self, connection: Connection, where: object) -> None:
        self._run = connection.exec_driver_sql
        found = "SELECT oid::int FROM pg_namespace WHERE nspname = current_schema()"
        self._schema = self._run(found).scalar()
        if self._schema is None:
            raise InputError(f"{where} has no schema that this user may use; create one")

    def exclude_all(self) -> None:
        """Until the transaction ends."""
        self._run(f"SELECT pg_advisory_xact_lock({self._schema}, {_WRITING})")

    def exclude_sites(self, ven_ids: Collection[str]) -> None:
        """Until the transaction ends. They are taken in order, so there is no deadlock."""
        self._run(f"SELECT pg_advisory_xact_lock_shared({self._schema}, {_WRITING})")
        if ven_ids:
            rows = "SELECT FROM vens WHERE id = ANY(%s::text[]) ORDER BY id FOR NO KEY UPDATE"
            self._run(f"SELECT count(*) FROM ({rows}) AS locked", (list(ven_ids),))

    def try_to_lead(self) -> bool:
        """If it succeeds, that holds until the connection ends."""
        return bool(self._run(f"SELECT pg_try_advisory_lock({self._schema}, {_LEADING})").scalar())

    def show_mark(self, mark: int) -> None:
        """Until the connection ends."""
        self._run(f"SELECT pg_advisory_lock_shared({self._schema}, {mark})")

    def marks(self) -> list[int]:
        """One for each worker that is running."""
        query = f"""
            SELECT objid::int FROM pg_locks
            WHERE locktype = 'advisory' AND objsubid = 2 AND objid::int >= {_FIRST_MARK}
            AND classid::int = {self._schema}
            AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
        """
        return list(self._run(query).scalars())
