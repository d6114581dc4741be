"""Each site's flexibility map, packed. A site without a head is read from its readings."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "map_heads",
        sa.Column("ven_key", sa.Integer, autoincrement=False),
        sa.Column("since", sa.BigInteger, nullable=False),
        sa.Column("named", sa.Integer, nullable=False),
        sa.Column("places", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("ven_key", name="pk_map_heads"),
    )
    op.create_table(
        "map_sheets",
        sa.Column("ven_key", sa.Integer),
        sa.Column("starts_at", sa.BigInteger),
        sa.Column("cells", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("ven_key", "starts_at", name="pk_map_sheets"),
    )
