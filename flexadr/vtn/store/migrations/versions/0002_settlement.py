"""Terms, sites' settings, accounts and statements."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _agreements()
    _accounts()


def _reference(table: str, column: str, target: str, ondelete: str | None = None) -> sa.Constraint:
    return sa.ForeignKeyConstraint([column], [target], f"fk_{table}_{column}", ondelete=ondelete)


def _agreements() -> None:
    op.create_table(
        "sites",
        sa.Column("ven_key", sa.Integer),
        sa.Column("settings", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("ven_key", name="pk_sites"),
        _reference("sites", "ven_key", "vens.key"),
    )
    op.create_table(
        "programme_terms",
        sa.Column("programme", sa.Text),
        sa.Column("since", sa.BigInteger),
        sa.Column("terms", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("programme", "since", name="pk_programme_terms"),
        _reference("programme_terms", "programme", "programmes.name", "CASCADE"),
    )
    op.create_table(
        "closed_events",
        sa.Column("event_id", sa.Text),
        sa.Column("programme", sa.Text, nullable=False),
        sa.Column("starts_at", sa.BigInteger, nullable=False),
        sa.Column("terms", sa.Text, nullable=False),
        sa.Column("is_tariff", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("event_id", name="pk_closed_events"),
        _reference("closed_events", "event_id", "events.id"),
    )
    op.create_index("ix_closed_events_starts_at", "closed_events", ["starts_at"])


def _accounts() -> None:
    op.create_table(
        "accounts",
        sa.Column("ven_key", sa.Integer),
        sa.Column("event_id", sa.Text),
        sa.Column("committed_kw", sa.Double, nullable=False),
        sa.Column("event_until", sa.BigInteger, nullable=False),
        sa.Column("day_until", sa.BigInteger, nullable=False),
        sa.Column("due_at", sa.BigInteger),
        sa.Column("changes", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("ven_key", "event_id", name="pk_accounts"),
        _reference("accounts", "ven_key", "vens.key"),
        _reference("accounts", "event_id", "closed_events.event_id"),
    )
    op.create_index("ix_accounts_due_at", "accounts", ["due_at"])
    op.create_index("ix_accounts_ven_key_day_until", "accounts", ["ven_key", "day_until"])
    op.create_table(
        "statements",
        sa.Column("key", sa.Integer),
        sa.Column("event_id", sa.Text, nullable=False),
        sa.Column("ven_key", sa.Integer, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("issued_at", sa.BigInteger, nullable=False),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("provisional", sa.Boolean, nullable=False),
        sa.Column("latest", sa.Boolean, nullable=False),
        sa.Column("outcome", sa.Text, nullable=False),
        sa.Column("inputs", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_statements"),
        _reference("statements", "event_id", "closed_events.event_id"),
        _reference("statements", "ven_key", "vens.key"),
    )
    op.create_index("ix_statements_ven_key", "statements", ["ven_key"])
    identity = ["event_id", "ven_key", "version"]
    op.create_index("ix_statements_event_id_ven_key_version", "statements", identity, unique=True)
