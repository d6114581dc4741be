"""The tables of OpenADR 3. Each change here needs a migration."""

from sqlalchemy import Column, Index, Integer, Table, Text

from flexadr.vtn.openadr3.entries import Notes
from flexadr.vtn.store.columns import Document, Instant
from flexadr.vtn.store.tables import metadata

# `name` is the one that must be unique, or a report's clientName; `program` is a report's.
objects = Table(
    "openadr3_objects",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("id", Text, nullable=False),
    Column("origin", Text, nullable=False),
    Column("owner", Text, nullable=False),
    Column("parent", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("program", Text, nullable=False),
    Column("document", Text, nullable=False),
    Column("notes", Document(Notes), nullable=False),
    Column("ends_at", Instant),
    Column("renew_at", Instant, index=True),
    Column("written_at", Instant, nullable=False),
    Index(None, "kind", "id", unique=True),
    Index(None, "kind", "owner"),
    Index(None, "kind", "parent"),
    Index(None, "kind", "name"),
)

grants = Table(
    "openadr3_grants",
    metadata,
    Column("client_id", Text, primary_key=True),
    Column("target", Text, primary_key=True, index=True),
)

clients = Table(
    "openadr3_clients",
    metadata,
    Column("name", Text, primary_key=True),
    Column("client_id", Text, nullable=False, unique=True),
    Column("secret_hash", Text, nullable=False),
    Column("scopes", Text, nullable=False),
)
