"""OpenADR 3: its objects, the sites' targets, and business-logic clients."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    texts = ("kind", "id", "origin", "owner", "parent", "name", "program", "document", "notes")
    op.create_table(
        "openadr3_objects",
        sa.Column("key", sa.Integer),
        *(sa.Column(name, sa.Text, nullable=False) for name in texts),
        sa.Column("ends_at", sa.BigInteger),
        sa.Column("renew_at", sa.BigInteger),
        sa.Column("written_at", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_openadr3_objects"),
    )
    op.create_index("ix_openadr3_objects_renew_at", "openadr3_objects", ["renew_at"])
    for column in ("id", "owner", "parent", "name"):
        name = f"ix_openadr3_objects_kind_{column}"
        op.create_index(name, "openadr3_objects", ["kind", column], unique=column == "id")
    op.create_table(
        "openadr3_grants",
        sa.Column("client_id", sa.Text),
        sa.Column("target", sa.Text),
        sa.PrimaryKeyConstraint("client_id", "target", name="pk_openadr3_grants"),
    )
    op.create_index("ix_openadr3_grants_target", "openadr3_grants", ["target"])
    op.create_table(
        "openadr3_clients",
        sa.Column("name", sa.Text),
        *(sa.Column(n, sa.Text, nullable=False) for n in ("client_id", "secret_hash", "scopes")),
        sa.PrimaryKeyConstraint("name", name="pk_openadr3_clients"),
        sa.UniqueConstraint("client_id", name="uq_openadr3_clients_client_id"),
    )
