"""The tables of `sheets`. Times are microseconds. Each change here needs a migration."""

from sqlalchemy import BigInteger, Column, Integer, LargeBinary, Table, Text

from flexadr.vtn.store.tables import metadata

# `named` has a bit for each line that the site has a point for, and `places` those points as JSON.
map_heads = Table(
    "map_heads",
    metadata,
    Column("ven_key", Integer, primary_key=True, autoincrement=False),
    Column("since", BigInteger, nullable=False),
    Column("named", Integer, nullable=False),
    Column("places", Text, nullable=False),
)

map_sheets = Table(
    "map_sheets",
    metadata,
    Column("ven_key", Integer, primary_key=True),
    Column("starts_at", BigInteger, primary_key=True),
    Column("cells", LargeBinary, nullable=False),
)
