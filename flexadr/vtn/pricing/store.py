"""Queries on priced groups, designs and iterations."""

from datetime import datetime

from sqlalchemy import Connection, Table, delete, func, insert, select, update

from flexadr.core.times import DAY
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.pricing.records import Iteration, Learning, PriceDesign, PricedGroup, PriceSettings
from flexadr.vtn.pricing.tables import designs, iterations, priced_groups
from flexadr.vtn.store.memberships import GROUPS

_KEPT = 7 * DAY
_GROUPS = select(*(each for each in priced_groups.c if each.name != "due_at"))


def groups(connection: Connection) -> list[PricedGroup]:
    return [PricedGroup(*row) for row in connection.execute(_GROUPS.order_by(priced_groups.c.name))]


def group(connection: Connection, name: str) -> PricedGroup:
    GROUPS.columns(connection, name)
    row = connection.execute(_GROUPS.where(priced_groups.c.name == name)).first()
    if row is None:
        raise NotFoundError(
            f"the group {name!r} is not steered by price; see `flexadr response on`"
        )
    return PricedGroup(*row)


def put_group(
    connection: Connection, name: str, settings: PriceSettings, given: str, due_at: datetime
) -> None:
    """What was learnt stays until the next fit, and so does a function if none is `given`."""
    GROUPS.columns(connection, name)
    row = {"settings": settings, "due_at": due_at} | ({"given": given} if given else {})
    changed = connection.execute(update(priced_groups).where(priced_groups.c.name == name), row)
    if not changed.rowcount:
        fresh = {"name": name, "given": "", "learning": Learning()}
        connection.execute(insert(priced_groups), fresh | row)


def remove_group(connection: Connection, name: str) -> None:
    group(connection, name)
    connection.execute(delete(priced_groups).where(priced_groups.c.name == name))


def bounds(connection: Connection, name: str) -> tuple[float, float] | None:
    """None for a group that is not steered by price."""
    found = connection.scalar(select(priced_groups.c.settings).where(priced_groups.c.name == name))
    return None if found is None else (found.min_price, found.max_price)


def save_learning(
    connection: Connection, fitted: PricedGroup, learning: Learning, due_at: datetime
) -> None:
    """Dropped if the settings have changed meanwhile, since another fit is then due."""
    own = priced_groups.c.name == fitted.name
    if connection.scalar(select(priced_groups.c.settings).where(own)) == fitted.settings:
        row = {"learning": learning, "due_at": due_at}
        connection.execute(update(priced_groups).where(own), row)


def add_design(connection: Connection, added: PriceDesign, now: datetime) -> None:
    connection.execute(delete(designs).where(designs.c.ends_at < now - _KEPT))
    row = {"id": added.id, "document": added, "ends_at": added.grid.end}
    connection.execute(insert(designs), row)


def design(connection: Connection, design_id: str) -> PriceDesign:
    found: PriceDesign | None = connection.scalar(
        select(designs.c.document).where(designs.c.id == design_id)
    )
    if found is None:
        raise NotFoundError(f"no design has the id {design_id!r}; see `flexadr response design`")
    return found


def add_iteration(
    connection: Connection, added: Iteration, now: datetime, due_at: datetime
) -> None:
    connection.execute(delete(iterations).where(iterations.c.ends_at < now - _KEPT))
    row = {"id": added.id, "document": added, "ends_at": added.grid.end, "due_at": due_at}
    connection.execute(insert(iterations), row)


def save_iteration(connection: Connection, changed: Iteration, due_at: datetime | None) -> None:
    row = {"document": changed, "due_at": due_at}
    connection.execute(update(iterations).where(iterations.c.id == changed.id), row)


def all_iterations(connection: Connection) -> list[Iteration]:
    query = select(iterations.c.document).order_by(iterations.c.ends_at, iterations.c.id)
    return list(connection.scalars(query))


def iteration(connection: Connection, iteration_id: str) -> Iteration:
    query = select(iterations.c.document).where(iterations.c.id == iteration_id)
    found: Iteration = connection.execute(query).scalar_one()
    return found


def due(connection: Connection, table: Table, now: datetime) -> list[str]:
    """The keys of the groups or the iterations whose turn it is."""
    (key,) = table.primary_key
    return list(
        connection.scalars(select(key).where(table.c.due_at <= now).order_by(table.c.due_at))
    )


def claim(connection: Connection, table: Table, name: str, now: datetime, until: datetime) -> bool:
    """Take a turn that is due. Only one worker can, and if that one dies it is due `until` then."""
    (key,) = table.primary_key
    query = update(table).where(key == name, table.c.due_at <= now)
    return bool(connection.execute(query, {"due_at": until}).rowcount)


def next_due(connection: Connection, table: Table) -> datetime | None:
    found: datetime | None = connection.scalar(select(func.min(table.c.due_at)))
    return found
