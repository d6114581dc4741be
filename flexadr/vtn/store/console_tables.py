"""The tables of accounts, logins, the audit log and stored sums. A change needs a migration."""

from sqlalchemy import Boolean, Column, Integer, Table, Text

from flexadr.vtn.store.columns import Instant
from flexadr.vtn.store.tables import metadata

users = Table(
    "users",
    metadata,
    Column("name", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("timezone", Text, nullable=False),
    Column("password_hash", Text, nullable=False),
    Column("token_hash", Text, nullable=False, unique=True),
    Column("created_at", Instant, nullable=False),
)

# A browser's session, or a link that opens one. `timezone` is the browser's.
logins = Table(
    "logins",
    metadata,
    Column("secret_hash", Text, primary_key=True),
    Column("name", Text, nullable=False, index=True),
    Column("kind", Text, nullable=False),
    Column("timezone", Text, nullable=False),
    Column("opened_at", Instant, nullable=False),
    Column("expires_at", Instant, nullable=False),
)

# The name is hashed, since people type their password there by mistake.
login_attempts = Table(
    "login_attempts",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("address", Text, nullable=False, index=True),
    Column("name_hash", Text, nullable=False, index=True),
    Column("at", Instant, nullable=False, index=True),
)

audit_log = Table(
    "audit_log",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("at", Instant, nullable=False),
    *(
        Column(name, Text, nullable=False)
        for name in ("actor", "via", "address", "action", "subject", "details")
    ),
    Column("confirmed", Boolean, nullable=False),
)

# A sum is made again when it is next wanted. The baselines of `oversight.frozen` cannot be.
digests = Table(
    "digests",
    metadata,
    Column("name", Text, primary_key=True),
    Column("document", Text),
    Column("made_at", Instant),
    Column("due_at", Instant, nullable=False),
    Column("wanted_at", Instant, nullable=False),
)
