"""How VENs prove themselves and are reached, their opts, and programme templates."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for name in ("access", "link"):
        op.add_column("vens", sa.Column(name, sa.Text, nullable=False, server_default="{}"))
    for name in ("template", "timezone"):
        op.add_column("programmes", sa.Column(name, sa.Text, nullable=False, server_default=""))
    op.create_table(
        "opts",
        sa.Column("key", sa.Integer),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("ven_id", "opt_id", "event_id")),
        sa.Column("live", sa.Boolean, nullable=False),
        sa.Column("until", sa.BigInteger),
        sa.Column("schedule", sa.Text),
        sa.Column("answer", sa.Text),
        sa.PrimaryKeyConstraint("key", name="pk_opts"),
        sa.ForeignKeyConstraint(["ven_id"], ["vens.id"], "fk_opts_ven_id"),
    )
    op.create_index("ix_opts_event_id_ven_id", "opts", ["event_id", "ven_id"])
    op.create_index("ix_opts_ven_id_opt_id", "opts", ["ven_id", "opt_id"])
