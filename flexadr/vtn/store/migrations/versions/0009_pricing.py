"""Steering by price: groups with their functions, designs, and shadow-price iterations."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "priced_groups",
        *(sa.Column(n, sa.Text, nullable=False) for n in ("name", "settings", "given", "learning")),
        sa.Column("due_at", sa.BigInteger),
        sa.PrimaryKeyConstraint("name", name="pk_priced_groups"),
        sa.ForeignKeyConstraint(
            ["name"], ["ven_groups.name"], name="fk_priced_groups_name", ondelete="CASCADE"
        ),
    )
    for table, more in (("price_designs", ()), ("price_iterations", ("due_at",))):
        op.create_table(
            table,
            sa.Column("id", sa.Text),
            sa.Column("document", sa.Text, nullable=False),
            sa.Column("ends_at", sa.BigInteger, nullable=False),
            *(sa.Column(name, sa.BigInteger) for name in more),
            sa.PrimaryKeyConstraint("id", name=f"pk_{table}"),
        )
