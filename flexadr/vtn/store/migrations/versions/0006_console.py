"""The console: operators' accounts, their logins, the audit log, and stored sums."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _required(kind: type[sa.Text | sa.BigInteger], *names: str) -> list[sa.Column[object]]:
    return [sa.Column(name, kind(), nullable=False) for name in names]


def upgrade() -> None:
    op.create_table(
        "users",
        sa.Column("name", sa.Text),
        *_required(sa.Text, "role", "timezone", "password_hash", "token_hash"),
        *_required(sa.BigInteger, "created_at"),
        sa.PrimaryKeyConstraint("name", name="pk_users"),
        sa.UniqueConstraint("token_hash", name="uq_users_token_hash"),
    )
    op.create_table(
        "logins",
        sa.Column("secret_hash", sa.Text),
        *_required(sa.Text, "name", "kind", "timezone"),
        *_required(sa.BigInteger, "opened_at", "expires_at"),
        sa.PrimaryKeyConstraint("secret_hash", name="pk_logins"),
    )
    op.create_table(
        "login_attempts",
        sa.Column("key", sa.Integer),
        *_required(sa.Text, "address", "name_hash"),
        *_required(sa.BigInteger, "at"),
        sa.PrimaryKeyConstraint("key", name="pk_login_attempts"),
    )
    op.create_table(
        "audit_log",
        sa.Column("key", sa.Integer),
        *_required(sa.BigInteger, "at"),
        *_required(sa.Text, "actor", "via", "address", "action", "subject", "details"),
        sa.Column("confirmed", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_audit_log"),
    )
    op.create_table(
        "digests",
        sa.Column("name", sa.Text),
        sa.Column("document", sa.Text),
        sa.Column("made_at", sa.BigInteger),
        *_required(sa.BigInteger, "due_at", "wanted_at"),
        sa.PrimaryKeyConstraint("name", name="pk_digests"),
    )
    for table, column in (
        ("logins", "name"),
        ("login_attempts", "address"),
        ("login_attempts", "name_hash"),
        ("login_attempts", "at"),
    ):
        op.create_index(f"ix_{table}_{column}", table, [column])
