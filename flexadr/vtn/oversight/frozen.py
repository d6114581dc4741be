"""Baselines as they were before an event.

A site reports its plan as its baseline, and that follows the events that it has taken on. Against
it, a site that delivers in full would show no change. A flexibility event has its baselines in its
shares; for another that asks for a change, they are put by when it is made.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import Connection, insert, or_, select

from flexadr.core.event import Event
from flexadr.core.flexmap import BASELINE_POINT
from flexadr.core.series import Series
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.records import Site
from flexadr.vtn.oversight.digests import Read
from flexadr.vtn.oversight.loads import Steps, Values, listed
from flexadr.vtn.store import placements
from flexadr.vtn.store.console_tables import digests
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.tables import events, points, recipients, vens

_STEP = 15 * MINUTE
_KEPT_AFTER = 24 * DAY  # on top of the week that any digest is kept
_MAX_EVENTS, _SITES_PER_BLOCK = 50, 100
_ASKING = ("simple", "dispatch", "setpoint", "control", "charge-state", "import", "export-limit")


@dataclass(frozen=True, slots=True)
class _Block:
    """By key, the baselines of the sites whose keys share a `_block_of`."""

    steps: Steps
    baselines_kw: dict[int, Values]


_BLOCK = TypeAdapter(_Block)


def _block_of(event_id: str, ven_key: int) -> str:
    return f"frozen {ven_key // _SITES_PER_BLOCK} {event_id}"


def asks_for_change(event: Event) -> bool:
    kinds = (signal.kind for signal in event.signals if signal.kind is not SignalKind.CUSTOM)
    return any(kind.startswith(_ASKING) for kind in kinds)


async def put_by(
    event: Event,
    now: datetime,
    write: Callable[[Callable[[Transaction], object]], Awaitable[object]],
    read: Read,
) -> None:
    """For the event's first day at most."""
    start = floor_time(event.start, _STEP)
    grid = TimeGrid.covering(start, min(event.end or start + 4 * HOUR, start + DAY), _STEP)
    reports_one = select(points.c.key).where(
        points.c.ven_key == vens.c.key, points.c.kind == BASELINE_POINT
    )
    query = (
        select(vens.c.key)
        .join(recipients)
        .where(recipients.c.event_id == event.id, reports_one.exists())
    )
    blocks: dict[str, list[int]] = {}
    for key in await read(lambda connection: connection.scalars(query).all()):
        blocks.setdefault(_block_of(event.id, key), []).append(key)

    def packed(keys: list[int], connection: Connection) -> str:
        sites = placements.sites(connection, vens.c.key.in_(keys), even_removed=True)
        found = maps.reported(connection, sites, grid, [BASELINE_POINT], now).values[:, 0]
        by_key = {site.key: listed(row) for site, row in zip(sites, found, strict=True)}
        return _BLOCK.dump_json(_Block(Steps.of(grid), by_key)).decode()

    times = {"made_at": now, "due_at": now, "wanted_at": grid.end + _KEPT_AFTER}
    rows = [
        {"name": name, "document": await read(partial(packed, keys)), **times}
        for name, keys in blocks.items()
    ]
    if rows:
        await write(lambda transaction: transaction.connection.execute(insert(digests), rows))


def events_within(connection: Connection, grid: TimeGrid) -> list[str]:
    """The ids of the latest events that reach into the grid, the earliest last."""
    each = events.c
    reaching = or_(each.listed_until.is_(None), each.listed_until > grid.start)
    query = select(each.id).where(reaching, each.starts_at < grid.end)
    return list(connection.scalars(query.order_by(each.starts_at.desc()).limit(_MAX_EVENTS)))


def frozen_kw(
    connection: Connection, event_ids: Sequence[str], sites: Sequence[Site], grid: TimeGrid
) -> Floats:
    """A row for each site; NaN outside those events."""
    found = np.full((len(sites), grid.count), np.nan)
    by_id, by_key = (
        {getattr(s, name): row for row, s in enumerate(sites)} for name in ("id", "key")
    )

    def enter(row: int, baseline_kw: Series) -> None:
        values = baseline_kw.on(grid)
        np.copyto(found[row], values, where=np.isfinite(values))

    names = {_block_of(event_id, key) for event_id in event_ids for key in by_key}
    stored = select(digests.c.document).where(digests.c.name.in_(names))
    for block in map(
        _BLOCK.validate_json, connection.scalars(stored.order_by(digests.c.made_at.desc())).all()
    ):
        for key in block.baselines_kw.keys() & by_key.keys():
            enter(by_key[key], block.steps.series(block.baselines_kw[key]))
    each = recipients.c
    shares = select(each.ven_id, each.share).where(
        each.event_id.in_(event_ids), each.ven_id.in_(by_id)
    )
    for ven_id, share in connection.execute(shares.where(each.share.is_not(None))).all():
        held = np.where(share.grid.overlap(share.start, share.until) > 0, share.baseline_kw, np.nan)
        enter(by_id[ven_id], Series(share.grid, held))
    return found


def over(reported_kw: Floats, frozen: Floats) -> Floats:
    return np.where(np.isfinite(frozen), frozen, reported_kw)
