"""What the operator does with the portfolio: placing sites, reading sums, and planning a day."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np
from sqlalchemy import Connection

from flexadr.core.event import Event
from flexadr.core.flexmap import Direction
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.portfolio.day_ahead import Allocation, AllocationError, Goal, allocate
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.openings import windows
from flexadr.portfolio.performance import Performance
from flexadr.portfolio.schedule import Schedule, TurnTable
from flexadr.portfolio.tree import Level, Totals
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.fleet.maps import as_map
from flexadr.vtn.fleet.placing import place
from flexadr.vtn.fleet.records import Limit, Placement, Site, Watch
from flexadr.vtn.fleet.survey import ROOT, Survey, survey, tree_of
from flexadr.vtn.records import Audience, StoredEvent
from flexadr.vtn.services.audiences import check_audience, new_id
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import events, holds, placements, tables, watches
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import in_audience
from flexadr.vtn.store.shelves import LIMITS, POINTS


@dataclass(frozen=True, slots=True, eq=False)
class Branch:
    """A node above the connections. `reserved_kw` is the signed change that is offered or sold."""

    path: list[str]
    level: Level
    sites: int
    limit: Limit | None
    totals: Totals
    reserved_kw: Floats


@dataclass(frozen=True, slots=True, eq=False)
class DayPlan:
    """`names` are by VEN id, and `left_out` by name. `event_ids` is empty unless it was applied."""

    allocation: Allocation
    names: dict[str, str]
    left_out: dict[str, str]
    event_ids: list[str]


class Portfolio:
    def __init__(self, context: Context) -> None:
        self._context, self._database = context, context.database
        self._planning = asyncio.Lock()

    async def place(self, changes: Mapping[str, Mapping[str, object]]) -> dict[str, Placement]:
        """By site name, the fields of `Placement` to change; all or none."""
        return await self._database.write(lambda t: place(t.connection, changes))

    async def set_limit(self, limit: Limit) -> Limit:
        await self._database.write(lambda t: LIMITS.put(t.connection, limit.node, limit))
        return limit

    async def sites(self, after: str, limit: int) -> list[tuple[Site, Performance]]:
        """In order of name."""

        def work(connection: Connection) -> list[tuple[Site, Performance]]:
            known = watches.performances(connection, self._context.clock.now())
            found = placements.sites(connection, tables.vens.c.name > after, limit=limit)
            return [(site, known.get(site.id, Performance())) for site in found]

        return await self._database.read(work)

    async def tree(self, grid: TimeGrid) -> list[Branch]:
        """Each node before those below it. A site that cannot be asked adds only its baseline."""
        return await self._database.read(partial(self._tree, grid))

    def _tree(self, grid: TimeGrid, connection: Connection) -> list[Branch]:
        sites, limits = placements.sites(connection), LIMITS.all(connection)
        found = survey(connection, self._context, sites, grid, list(Direction), powers_only=True)
        # Sites that hang in the same place go through the tree as one.
        heads: dict[tuple[str, str], Site] = {}
        rows: dict[str, list[int]] = defaultdict(list)
        for row, site in enumerate(sites):
            placed = site.placement
            rows[heads.setdefault((placed.point, placed.feeder), site).id].append(row)
        known, row_of = np.isfinite(found.values[:, 0]), {s.id: r for r, s in enumerate(sites)}
        found.values[[row_of[ven_id] for ven_id in found.left_out], 1:] = 0.0
        np.fmax(found.values[:, 1:], 0, out=found.values[:, 1:])
        np.copyto(found.values, 0.0, where=~known[:, None])
        sums = {
            head: as_map(grid, found.names, found.values[own].sum(axis=0))
            for head, own in rows.items()
        }
        tree = tree_of(list(heads.values()), limits)
        table = TurnTable((t for t in found.conditions.reserved if t.site in row_of), grid)
        held_kw = np.zeros(known.shape)
        holders = np.array([row_of[turn.site] for turn in table.turns], np.int64)
        np.add.at(held_kw, holders, table.sign[:, None] * table.power_kw)
        totals = tree.totals(Fleet.of(sums, grid))
        names = sorted(name for name in tree.nodes if name.startswith(ROOT))
        counts, reserved_kw = dict.fromkeys(names, 0), {n: np.zeros(grid.count) for n in names}
        for head, own in rows.items():
            for name in tree.path(head)[1:]:
                counts[name] += len(own)
                reserved_kw[name] += held_kw[own].sum(axis=0)
                totals[name].unknown[:] += (~known[own]).sum(axis=0)
        by_node = {each.node: each for each in limits}
        return [
            Branch(
                path := name.split("\n")[2:],
                tree.nodes[name].level,
                counts[name],
                by_node.get(path[-1]) if path else None,
                totals[name],
                reserved_kw[name],
            )
            for name in names
        ]

    async def plan_day(
        self, grid: TimeGrid, goal: Goal, audience: Audience, point: str, *, apply: bool
    ) -> DayPlan:
        """Allocate among the audience's sites at `point` ("": anywhere); `apply` sends it out."""

        def look(connection: Connection) -> tuple[list[Site], Survey]:
            check_audience(connection, audience)
            where = [placements.behind(POINTS.get(connection, point).address)] if point else []
            sites = placements.sites(connection, in_audience(audience), *where)
            return sites, survey(connection, self._context, sites, grid, list(Direction))

        async with self._planning:  # one solver at a time
            sites, found = await self._database.read(look)
            try:
                result = await asyncio.to_thread(
                    lambda: allocate(found.fleet, goal, found.conditions)
                )
            except AllocationError as error:
                raise ConflictError(str(error)) from None
            event_ids = []
            if apply:
                aimed = replace(audience, vens=tuple(s.name for s in sites)) if point else audience
                event_ids = await self._database.write(partial(self._apply, result.schedule, aimed))
        names = {site.id: site.name for site in sites}
        left_out = {names[ven_id]: why for ven_id, why in found.left_out.items()}
        return DayPlan(result, names, left_out, event_ids)

    def _apply(self, schedule: Schedule, audience: Audience, transaction: Transaction) -> list[str]:
        """A flexibility event for each unbroken run of turns in one direction."""
        connection, grid, now = transaction.connection, schedule.grid, self._context.clock.now()
        spans: dict[str, list[tuple[datetime, datetime]]] = {}
        for turn in schedule.turns:
            spans.setdefault(turn.site, []).append((turn.start, turn.end))
        for holder, held in holds.touching(connection, grid.start, grid.end):
            if any(
                start < held.end and held.start < end for start, end in spans.get(held.site, ())
            ):
                raise ConflictError(f"{holder} took a site while this was planned; try again")
        context, event_ids = check_audience(connection, audience).market_context, []
        for direction in Direction:
            turns = [turn for turn in schedule.turns if turn.direction is direction]
            for window in windows(TurnTable(turns, grid).power_kw.sum(axis=0)):
                run = TimeGrid(grid.time(window.first), grid.step, window.end - window.first)
                own = tuple(turn for turn in turns if run.start <= turn.start < run.end)
                net_kw = np.maximum(direction.sign * Schedule(run, own).change_kw(), 0)
                promised_kw = tuple((direction.sign * net_kw).tolist())
                intervals = tuple(Interval(grid.step, kw) for kw in promised_kw)
                signals = (Signal(SignalKind.DISPATCH, intervals, "kW"),)
                event = Event(new_id("evt"), run.start, signals, 0, context, modified_at=now)
                events.add(connection, StoredEvent(event, audience, is_flexibility=True))
                holds.put(connection, event.id, own)
                watch = Watch(event.id, direction, run.start, run.step, promised_kw, steered=True)
                watches.save(connection, watch, now)
                event_ids.append(event.id)
        transaction.after_commit(partial(self._context.watch_alarm.set, now))
        return event_ids
