"""What several workers share."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    is_postgres = op.get_bind().dialect.name == "postgresql"
    op.create_table(
        "changes",
        sa.Column("key", sa.Integer),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("xid", "origin", "at")),
        sa.Column("calls", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_changes"),
        prefixes=["UNLOGGED"] if is_postgres else [],
    )
    op.create_index("ix_changes_xid", "changes", ["xid"])
    op.create_table(
        "sealed_secrets",
        sa.Column("name", sa.Text),
        sa.Column("sealed", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_sealed_secrets"),
    )
    # Checking them is most of an event's cost for a fleet, and neither table ever loses a row.
    for column in ("event_id", "ven_id") if is_postgres else ():
        op.drop_constraint(f"fk_recipients_{column}", "recipients")
