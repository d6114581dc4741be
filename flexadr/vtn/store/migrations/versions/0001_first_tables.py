"""Sites, groups, programmes, events and readings."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    _sites()
    _events()
    _readings()


def _ven_reference(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["ven_id"], ["vens.id"], name=f"fk_{table}_ven_id")


def _sites() -> None:
    op.create_table(
        "vens",
        sa.Column("key", sa.Integer),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("client_id", sa.Text, nullable=False),
        sa.Column("secret_hash", sa.Text, nullable=False),
        sa.Column("enrolled_at", sa.BigInteger, nullable=False),
        sa.Column("protocol", sa.Text, nullable=False),
        sa.Column("registration_id", sa.Text, nullable=False),
        sa.Column("removed", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_vens"),
        *(
            sa.UniqueConstraint(each, name=f"uq_vens_{each}")
            for each in ("id", "name", "client_id")
        ),
    )
    op.create_table(
        "sessions",
        sa.Column("ven_id", sa.Text),
        sa.Column("state", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("ven_id", name="pk_sessions"),
        _ven_reference("sessions"),
    )
    op.create_table(
        "ven_groups",
        sa.Column("name", sa.Text),
        sa.PrimaryKeyConstraint("name", name="pk_ven_groups"),
    )
    op.create_table(
        "programmes",
        sa.Column("name", sa.Text),
        sa.Column("market_context", sa.Text, nullable=False),
        sa.Column("currency", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_programmes"),
    )
    for table, owner in (("group_members", "ven_groups"), ("programme_members", "programmes")):
        op.create_table(
            table,
            sa.Column("name", sa.Text),
            sa.Column("ven_id", sa.Text),
            sa.PrimaryKeyConstraint("name", "ven_id", name=f"pk_{table}"),
            sa.ForeignKeyConstraint(
                ["name"], [f"{owner}.name"], name=f"fk_{table}_name", ondelete="CASCADE"
            ),
            _ven_reference(table),
        )
        op.create_index(f"ix_{table}_ven_id", table, ["ven_id"])


def _events() -> None:
    op.create_table(
        "events",
        sa.Column("id", sa.Text),
        sa.Column("event", sa.Text, nullable=False),
        sa.Column("audience", sa.Text, nullable=False),
        sa.Column("is_flexibility", sa.Boolean, nullable=False),
        sa.Column("left_out", sa.Text, nullable=False),
        sa.Column("starts_at", sa.BigInteger, nullable=False),
        sa.Column("listed_until", sa.BigInteger),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
    )
    op.create_index("ix_events_starts_at", "events", ["starts_at"])
    op.create_index("ix_events_listed_until", "events", ["listed_until"])
    op.create_table(
        "recipients",
        sa.Column("event_id", sa.Text),
        sa.Column("ven_id", sa.Text),
        sa.Column("own_event", sa.Text),
        sa.Column("share", sa.Text),
        sa.Column("opt", sa.Text),
        sa.Column("opt_is_firm", sa.Boolean, nullable=False),
        sa.Column("answered_version", sa.Integer),
        sa.Column("withdrawn", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("event_id", "ven_id", name="pk_recipients"),
        sa.ForeignKeyConstraint(["event_id"], ["events.id"], name="fk_recipients_event_id"),
        _ven_reference("recipients"),
    )


def _readings() -> None:
    op.create_table(
        "points",
        sa.Column("key", sa.Integer),
        sa.Column("ven_key", sa.Integer, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("unit", sa.Text, nullable=False),
        sa.Column("period", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("resource", sa.Text, nullable=False),
        sa.Column("offered", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_points"),
        sa.ForeignKeyConstraint(["ven_key"], ["vens.key"], name="fk_points_ven_key"),
    )
    op.create_index("ix_points_ven_key_name", "points", ["ven_key", "name"], unique=True)
    op.create_table(
        "readings",
        sa.Column("ven_key", sa.Integer),
        sa.Column("time", sa.BigInteger),
        sa.Column("point_key", sa.Integer),
        sa.Column("value", sa.Double),
        sa.Column("unit", sa.Text, nullable=False),
        sa.Column("duration", sa.BigInteger),
        sa.Column("received_at", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("ven_key", "time", "point_key", name="pk_readings"),
        sqlite_with_rowid=False,
        postgresql_partition_by="RANGE (time)",
    )
    if op.get_bind().dialect.name == "postgresql":
        op.execute("CREATE TABLE readings_other PARTITION OF readings DEFAULT")
