"""The outbox, UFTP and the portfolio."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _outbox()
    _trading()
    _portfolio()


def _table(name: str, key: sa.Column, *columns: sa.Column | sa.Constraint) -> None:  # type: ignore[type-arg]
    op.create_table(name, key, *columns, sa.PrimaryKeyConstraint(key.name, name=f"pk_{name}"))


def _required(kind: type, *names: str) -> list[sa.Column]:  # type: ignore[type-arg]
    return [sa.Column(name, kind, nullable=False) for name in names]


def _index(table: str, *columns: str) -> None:
    op.create_index(f"ix_{table}_{'_'.join(columns)}", table, list(columns))


def _outbox() -> None:
    _table(
        "outbox",
        sa.Column("key", sa.Integer),
        *_required(sa.Text, "kind", "destination", "reference"),
        *_required(sa.LargeBinary, "body"),
        *_required(sa.Integer, "attempts"),
        *_required(sa.BigInteger, "due_at"),
        *_required(sa.Text, "fault"),
    )
    _index("outbox", "kind", "destination", "key")


def _trading() -> None:
    shelves = ("uftp_party", "uftp_peers", "uftp_contracts", "congestion_points", "offer_rules")
    for name in (*shelves, "grid_limits"):
        _table(name, sa.Column("name", sa.Text), *_required(sa.Text, "document"))
    _table(
        "uftp_messages",
        sa.Column("key", sa.Integer),
        *_required(sa.BigInteger, "at"),
        *_required(sa.Boolean, "sent"),
        *_required(sa.Text, "peer", "type", "message_id", "conversation_id", "period"),
        *_required(sa.Text, "state", "remark"),
        *_required(sa.LargeBinary, "signed"),
    )
    _index("uftp_messages", "message_id")
    _index("uftp_messages", "conversation_id")
    _index("uftp_messages", "type", "period")
    _table(
        "trades",
        sa.Column("key", sa.Integer),
        *_required(sa.Text, "id", "dso", "point", "period", "conversation_id", "status"),
        sa.Column("due_at", sa.BigInteger),
        *_required(sa.Text, "document"),
        sa.UniqueConstraint("id", name="uq_trades_id"),
    )
    _index("trades", "point", "period")
    for column in ("conversation_id", "status", "due_at"):
        _index("trades", column)


def _portfolio() -> None:
    _table(
        "placements",
        sa.Column("ven_key", sa.Integer),
        *_required(sa.Text, "point", "document"),
        sa.ForeignKeyConstraint(["ven_key"], ["vens.key"], "fk_placements_ven_key"),
    )
    _index("placements", "point")
    _table(
        "holds",
        sa.Column("key", sa.Integer),
        *_required(sa.Text, "holder", "turn"),
        *_required(sa.BigInteger, "starts_at", "rested_at"),
    )
    _index("holds", "holder")
    _index("holds", "rested_at")
    _table(
        "watches",
        sa.Column("event_id", sa.Text),
        *_required(sa.BigInteger, "due_at"),
        *_required(sa.Text, "document"),
        sa.ForeignKeyConstraint(["event_id"], ["events.id"], "fk_watches_event_id"),
    )
    _table(
        "performance",
        sa.Column("ven_id", sa.Text),
        *_required(sa.Double, "score"),
        *_required(sa.Integer, "events"),
        sa.Column("dropped_until", sa.BigInteger),
        *_required(sa.Text, "outcomes"),
        sa.ForeignKeyConstraint(["ven_id"], ["vens.id"], "fk_performance_ven_id"),
    )
