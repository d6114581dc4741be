"""Which sites can be asked for flexibility in a window, and why the others cannot."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
from sqlalchemy import Connection

from flexadr.core.event import Event
from flexadr.core.flexmap import BASELINE_POINT, Direction, FlexibilityMap
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, format_duration
from flexadr.portfolio.dispatch import Conditions
from flexadr.portfolio.fleet import Fleet
from flexadr.portfolio.tree import Level, Node, Tree
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.records import Limit, Site
from flexadr.vtn.records import SUSPENDED
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import accounts, events, holds, opts, watches
from flexadr.vtn.store.memberships import PROGRAMMES
from flexadr.vtn.store.sheets import RECEIVED, microseconds
from flexadr.vtn.store.shelves import LIMITS

ROOT = "\nportfolio"
# These inform a site's plan and ask for nothing, so they leave it free.
_INFORMING = {kind for kind in SignalKind if "price" in kind or kind.startswith("demand-charge")}
_INFORMING |= {SignalKind.CO2}


@dataclass(frozen=True, eq=False)
class Survey:
    """By VEN id. Every site has a map, so that its baseline counts even if it is `left_out`.

    `values` is by site, one of `names`, and step.
    """

    grid: TimeGrid
    ven_ids: list[str]
    names: Sequence[str]
    values: Floats
    left_out: dict[str, str]
    conditions: Conditions

    @cached_property
    def maps(self) -> dict[str, FlexibilityMap]:
        pairs = zip(self.ven_ids, self.values, strict=True)
        return {ven_id: maps.as_map(self.grid, self.names, own) for ven_id, own in pairs}

    @cached_property
    def fleet(self) -> Fleet:
        stack = maps.as_map(self.grid, self.names, self.values.transpose(1, 0, 2))
        return Fleet.stacked(self.ven_ids, stack)

    def barring(self, ven_ids: Collection[str]) -> Conditions:
        reliance = dict(self.conditions.reliance or {}) | dict.fromkeys(ven_ids, 0.0)
        return replace(self.conditions, reliance=reliance)


def survey(
    connection: Connection,
    context: Context,
    sites: Sequence[Site],
    grid: TimeGrid,
    directions: Collection[Direction],
    *,
    own: Collection[str] = (),
    margin: float = 0.1,
    programme: str = "",
    powers_only: bool = False,
) -> Survey:
    """`own` are the trades and events whose hold on a site does not count.

    If the `programme` pays by the kWh, sites are asked only for what costs them less than that.
    With `powers_only`, the maps have no holds, costs or rebounds.
    """
    now = context.clock.now()
    names = [BASELINE_POINT, *directions] if powers_only else maps.columns_for(directions)
    reports = maps.reported(connection, sites, grid, names, now)
    has_map = list(map(bool, reports.names))
    rows = [at for at, site in enumerate(sites) if _needs_stand_in(site, reports.names[at])]
    strangers = [sites[row] for row in rows]
    made = maps.stand_ins(connection, strangers, grid, reports.values[rows, 0], now)
    for row, columns in zip(rows, (each.columns() for each in made), strict=True):
        reports.values[row], has_map[row] = [columns[name] for name in names], True
    held = holds.touching(connection, grid.start, grid.end + DAY, own)
    # A site follows one target at a time, so it cannot serve two promises at once.
    taken = {
        turn.site: f"reserved for {holder}"
        for holder, turn in held
        if turn.start < grid.end and turn.end > max(grid.start, now)
    }
    taken |= dict(_commitments(connection, grid, own))
    known = PROGRAMMES.named(connection, programme) if programme else None
    taken |= opts.unavailable(
        connection, grid.start, grid.end, known["market_context"] if known else ""
    )
    records, left_out = watches.performances(connection, now), {}
    suspended = {key for key, each in records.items() if each.dropped_until}
    stale = reports.oldest_us < microseconds(now - context.settings.offer_lifetime)
    heard_by = now - context.settings.patience
    for site, mapped, is_stale in zip(sites, has_map, stale.tolist(), strict=True):
        why = taken.get(site.id) or _unfit(context, site, heard_by, mapped, is_stale)
        if why or site.id in suspended:
            left_out[site.id] = why or "suspended after failing to deliver"
    reliance = {key: each.reliance for key, each in records.items()} | dict.fromkeys(left_out, 0.0)
    limits = LIMITS.all(connection)
    tree = tree_of(sites, limits) if limits else None
    terms = accounts.terms_at(connection, programme, grid.start) if programme else None
    pay_per_kwh = float(terms.activation_per_kwh if terms else 0) or np.inf
    conditions = Conditions([turn for _, turn in held], reliance, margin, tree, pay_per_kwh)
    return Survey(grid, [site.id for site in sites], names, reports.values, left_out, conditions)


def _needs_stand_in(site: Site, names: frozenset[str]) -> bool:
    if not names.isdisjoint(RECEIVED):
        return False
    place = site.placement
    contracted = (place.contracted_increase_kw, place.contracted_decrease_kw) != (None, None)
    return bool(place.point or contracted)


def _unfit(context: Context, site: Site, heard_by: datetime, has_map: bool, is_stale: bool) -> str:
    settings = context.settings
    if (ven := context.roster.with_id(site.id)) and ven.access.suspended:
        return SUSPENDED
    if not site.registered:
        return "not registered"
    if not has_map:
        return "reports no baseline or flexibility"
    # A restart must not make every site look silent, and so revoke every offer.
    if (context.roster.last_seen(site.id) or context.started_at) < heard_by:
        return f"silent for more than {format_duration(settings.patience)}"
    if is_stale:
        return f"its offer is older than {format_duration(settings.offer_lifetime)}"
    return ""


def _commitments(
    connection: Connection, grid: TimeGrid, own: Collection[str]
) -> Iterator[tuple[str, str]]:
    for stored in events.listed(connection, grid.start):
        event = stored.event
        if event.id not in own and (stored.is_flexibility or _binds(event, grid)):
            why = f"committed to event {event.id}"
            if not stored.is_flexibility:
                bound = events.recipient_ids(connection, event.id, unless_out=True)
            elif event.start < grid.end:
                bound = [
                    each.ven_id
                    for each in events.recipients_of(connection, event.id).values()
                    if each.own_event and each.is_in and _binds(each.own_event, grid)
                ]
            else:
                continue
            yield from ((ven_id, why) for ven_id in bound)


def _binds(event: Event, grid: TimeGrid) -> bool:
    return not (event.cancelled or event.test) and any(
        span.kind not in _INFORMING
        and not (span.kind is SignalKind.SIMPLE and span.value == 0)
        and span.start < grid.end
        and (span.end is None or span.end + event.randomise_start > grid.start)
        for span in event.spans()
    )


def tree_of(sites: Sequence[Site], limits: Sequence[Limit]) -> Tree:
    """A connection is named by its VEN id, and any other node by its path, a line for each part."""
    by_node, nodes = {each.node: each for each in limits}, {ROOT: Node(ROOT, Level.PORTFOLIO)}
    for site in sites:
        parent, place = ROOT, site.placement
        for level, label in ((Level.CONGESTION_POINT, place.point), (Level.FEEDER, place.feeder)):
            if label:
                name, limit = f"{parent}\n{label}", by_node.get(label)
                bounds = (limit.import_kw, limit.export_kw) if limit else ()
                nodes.setdefault(name, Node(name, level, parent, *bounds))
                parent = name
        nodes[site.id] = Node(site.id, Level.CONNECTION, parent)
    return Tree(nodes.values())
