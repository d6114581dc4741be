"""Queries on all of an event's recipients, who may be a whole fleet.

Looking up 100,000 sites one by one takes most of a second, and so does making as many rows. So a
list comes as one text, with a line for each name or id, and a fleet is read in one pass.
"""

from collections.abc import Collection
from typing import Any

from sqlalchemy import ColumnElement, Connection, bindparam, func, insert, literal, select, union

from flexadr.core.event import Event, Opt
from flexadr.vtn.records import Audience
from flexadr.vtn.store.tables import group_members, programme_members, recipients, vens

_FEW = 1000
_PASS_PAYS_FROM_SHARE = 0.1
_OF_EVENT = recipients.c.event_id == bindparam("event")
_HAS_IT = (_OF_EVENT, ~recipients.c.withdrawn)
_STANDING = (recipients.c.opt, recipients.c.answered_version, recipients.c.withdrawn)


def _lines(column: ColumnElement[Any]) -> ColumnElement[str]:
    """Names and ids are printable, so none holds a line's end."""
    return func.aggregate_strings(column, "\n")


_IDS = select(_lines(recipients.c.ven_id)).where(*_HAS_IT)
_SIZES = select(
    select(func.count()).where(_OF_EVENT).scalar_subquery(),
    select(func.max(vens.c.key)).scalar_subquery(),
)
_ONE_BY_ONE = select(vens.c.name, *_STANDING, recipients.c.own_event).join(vens).where(_OF_EVENT)
_OWN = _ONE_BY_ONE.where(recipients.c.own_event.is_not(None))
_ALIKE = (
    select(_lines(recipients.c.ven_id), *_STANDING)
    .where(_OF_EVENT, recipients.c.own_event.is_(None))
    .group_by(*_STANDING)
)
_ALL_NAMES = select(_lines(vens.c.id + "\n" + vens.c.name))
_SPEAKERS = (
    select(vens.c.protocol, _lines(vens.c.name))
    .where(vens.c.protocol.in_(bindparam("protocols", expanding=True)))
    .group_by(vens.c.protocol)
)
_SPEAKERS_OF_FEW = _SPEAKERS.select_from(recipients.join(vens)).where(*_HAS_IT)
_SPEAKERS_OF_FLEET = _SPEAKERS.where(
    select(recipients.c.ven_id).where(*_HAS_IT, recipients.c.ven_id == vens.c.id).exists()
)


def address(connection: Connection, event_id: str, audience: Audience) -> list[str]:
    """Make recipients of an audience that is not empty, and return their ids.

    A removed VEN is a member of nothing, so members need not be looked up.
    """
    named = select(vens.c.id.label("ven_id")).where(vens.c.name.in_(audience.vens), ~vens.c.removed)
    grouped = select(group_members.c.ven_id).where(group_members.c.name.in_(audience.groups))
    members = select(programme_members.c.ven_id).where(
        programme_members.c.name == audience.programme
    )
    if audience.vens or len(audience.groups) > 1:
        ids = union(named, grouped).subquery()
    else:
        ids = (grouped if audience.groups else members).subquery()
    chosen = select(literal(event_id), ids.c.ven_id)
    if audience.programme and (audience.vens or audience.groups):
        chosen = chosen.where(members.where(programme_members.c.ven_id == ids.c.ven_id).exists())
    connection.execute(insert(recipients).from_select(["event_id", "ven_id"], chosen))
    return ven_ids(connection, event_id)


def ven_ids(connection: Connection, event_id: str) -> list[str]:
    """Of those that have the event, in no order."""
    text = connection.scalar(_IDS, {"event": event_id})
    return text.split("\n") if text else []


def names_by_protocol(
    connection: Connection, event_id: str, protocols: Collection[str]
) -> dict[str, list[str]]:
    """The recipients that speak one of those."""
    query = _SPEAKERS_OF_FLEET if _is_for_fleet(connection, event_id) else _SPEAKERS_OF_FEW
    rows = connection.execute(query, {"event": event_id, "protocols": list(protocols)})
    return {protocol: names.split("\n") for protocol, names in rows}


def standings(connection: Connection, event: Event) -> tuple[dict[str, Opt], list[str]]:
    """By name, in order: each VEN's opt, and the VENs that owe the latest version an answer."""
    values, is_for_fleet = {"event": event.id}, _is_for_fleet(connection, event.id)
    rows = connection.execute(_OWN if is_for_fleet else _ONE_BY_ONE, values).all()
    found: list[tuple[Any, ...]] = [([name], *rest) for name, *rest in rows]
    if is_for_fleet:
        pairs = connection.execute(_ALL_NAMES).scalar_one().split("\n")
        name_of = dict(zip(pairs[::2], pairs[1::2], strict=True))
        for ids, *rest in connection.execute(_ALIKE, values):
            found.append(([name_of[each] for each in ids.split("\n")], *rest, None))
    opts: dict[str, Opt] = {}
    awaited: list[str] = []
    for names, opt, answered_version, withdrawn, own_event in found:
        if opt:
            opts |= dict.fromkeys(names, Opt(opt))
        is_answered = answered_version == (own_event or event).version
        if event.response_required and not (withdrawn or is_answered):
            awaited += names
    return {name: opts[name] for name in _in_order(list(opts))}, _in_order(awaited)


def _is_for_fleet(connection: Connection, event_id: str) -> bool:
    count, fleet = connection.execute(_SIZES, {"event": event_id}).one()
    return bool(count > _FEW and count > _PASS_PAYS_FROM_SHARE * fleet)


def _in_order(names: list[str]) -> list[str]:
    """A sort holds the GIL throughout, so a long one is done in parts, which then only merge."""
    parts = (sorted(names[first : first + 10 * _FEW]) for first in range(0, len(names), 10 * _FEW))
    return sorted([name for part in parts for name in part])
