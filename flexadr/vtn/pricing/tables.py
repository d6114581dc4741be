"""The tables of steering by price. Each change here needs a migration."""

from sqlalchemy import Column, ForeignKey, Table, Text

from flexadr.vtn.pricing.records import Iteration, Learning, PriceDesign, PriceSettings
from flexadr.vtn.store.columns import Document, Instant
from flexadr.vtn.store.tables import groups, metadata

priced_groups = Table(
    "priced_groups",
    metadata,
    Column("name", Text, ForeignKey(groups.c.name, ondelete="CASCADE"), primary_key=True),
    Column("settings", Document(PriceSettings), nullable=False),
    Column("given", Text, nullable=False),
    Column("learning", Document(Learning), nullable=False),
    Column("due_at", Instant),
)

designs = Table(
    "price_designs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("document", Document(PriceDesign), nullable=False),
    Column("ends_at", Instant, nullable=False),
)

iterations = Table(
    "price_iterations",
    metadata,
    Column("id", Text, primary_key=True),
    Column("document", Document(Iteration), nullable=False),
    Column("ends_at", Instant, nullable=False),
    Column("due_at", Instant),
)
