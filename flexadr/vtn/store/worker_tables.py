"""The tables that only workers on PostgreSQL use. A change here needs a migration."""

from sqlalchemy import BigInteger, Column, Integer, LargeBinary, Table, Text

from flexadr.vtn.store.columns import Instant
from flexadr.vtn.store.tables import metadata

# The last minutes' calls of shared methods. `xid` is the transaction, and `origin` the worker.
changes = Table(
    "changes",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("xid", BigInteger, nullable=False, index=True),
    Column("origin", BigInteger, nullable=False),
    Column("at", Instant, nullable=False),
    Column("calls", LargeBinary, nullable=False),
)

sealed_secrets = Table(
    "sealed_secrets",
    metadata,
    Column("name", Text, primary_key=True),
    Column("sealed", LargeBinary, nullable=False),
)
