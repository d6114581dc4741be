"""Copies a whole database, row by row, and proves the copy by reading it back.

The tables are taken as they are found, so a database of an older release is copied too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, MetaData, Table, func, select

from flexadr.core.errors import RefusedError
from flexadr.vtn.store.postgres import partitions

Progress = Callable[[float], None]
Rows = Sequence[tuple[Any, ...]]

# The first is the target's own, and the others are made anew by the workers.
_NOT_COPIED = ("alembic_version", "changes", "sealed_secrets")
_ROWS_AT_ONCE = 5000
_SHARE_FOR_WRITING = 0.7


@dataclass(slots=True)
class _Tally:
    """It does not depend on the order of the rows, and holds only within one process."""

    rows: int = 0
    digest: int = 0

    def add(self, rows: Rows) -> None:
        self.rows += len(rows)
        self.digest += sum(map(hash, rows))


def tables_of(connection: Connection) -> list[Table]:
    """Each after those that it refers to."""
    found = MetaData()
    found.reflect(
        connection, only=lambda n, _: not (n in _NOT_COPIED or partitions.is_partition(n))
    )
    return found.sorted_tables


def row_counts(connection: Connection) -> dict[str, int]:
    return {
        table.name: connection.scalar(select(func.count()).select_from(table)) or 0
        for table in tables_of(connection)
    }


def copy_rows(source: Connection, target: Connection, progress: Progress) -> dict[str, int]:
    """Into empty tables of the same version, in the callers' transactions. Returns the counts."""
    total, done = max(1, sum(row_counts(source).values())), 0.0
    # One of the two is SQLite, and only there does every foreign key show, which gives the order.
    tables = tables_of(source if source.dialect.name == "sqlite" else target)
    tallies = {table: _Tally() for table in tables}
    for table, tally in tallies.items():
        for rows in _slices(source, table):
            _write(target, table, rows)
            tally.add(rows)
            progress(done := done + _SHARE_FOR_WRITING * len(rows) / total)
    for table, tally in tallies.items():
        found = _Tally()
        for rows in _slices(target, table):
            found.add(rows)
            progress(done := done + (1 - _SHARE_FOR_WRITING) * len(rows) / total)
        if found != tally:
            raise RefusedError(
                f"the copy of the table {table.name} differs from it ({found.rows} rows of "
                f"{tally.rows}), so nothing was kept"
            )
        if target.dialect.name == "postgresql":
            _make_ready(target, table)
    return {table.name: tally.rows for table, tally in tallies.items()}


def _slices(connection: Connection, table: Table) -> Iterator[Rows]:
    result = connection.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE))
    for rows in result.partitions():
        if table.name == "readings":
            yield list(map(tuple, rows))
        else:  # PostgreSQL holds no NUL, which a peer's wording of a fault may have
            yield [tuple(map(_without_nul, row)) for row in rows]


def _without_nul(value: object) -> object:
    return value.replace("\0", "\ufffd") if isinstance(value, str) else value


def _write(target: Connection, table: Table, rows: Rows) -> None:
    names = ", ".join(f'"{name}"' for name in table.columns.keys())  # noqa: SIM118
    if target.dialect.name == "sqlite":
        marks = ", ".join("?" * len(table.columns))
        target.exec_driver_sql(f'INSERT INTO "{table.name}" ({names}) VALUES ({marks})', list(rows))
        return
    cursor: Any = target.connection.cursor()
    with cursor, cursor.copy(f'COPY "{table.name}" ({names}) FROM STDIN') as copy:
        for row in rows:
            copy.write_row(row)


def _make_ready(target: Connection, table: Table) -> None:
    """New keys go on from the last, and the planner knows the table's size."""
    for name in table.primary_key.columns.keys():  # noqa: SIM118
        sequence = target.scalar(select(func.pg_get_serial_sequence(table.name, name)))
        if sequence and (last := target.scalar(select(func.max(table.c[name])))):
            target.execute(select(func.setval(sequence, last)))
    target.exec_driver_sql(f'ANALYZE "{table.name}"')
