"""Queries on opt schedules and on opts for single resources.

One that is replaced or cancelled stays for a while, no longer `live`, so that its ID is known.
"""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, insert, or_, select, update

from flexadr.core.opt import OptSchedule, ResourceOpt, is_opted_out
from flexadr.vtn.store.tables import opts, points, vens

_ENDED_KEPT = 1000
_IS_SCHEDULE = opts.c.event_id == ""


def add(connection: Connection, ven_id: str, opt: OptSchedule | ResourceOpt) -> None:
    row: dict[str, object] = {"ven_id": ven_id, "opt_id": opt.id, "live": True}
    if isinstance(opt, ResourceOpt):
        row |= {"event_id": opt.event_id, "answer": opt}
    else:
        ends = [end for _, end in opt.windows if end]
        until = max(ends) if len(ends) == len(opt.windows) else None
        row |= {"event_id": "", "schedule": opt, "until": until}
    connection.execute(insert(opts), row)


def end(connection: Connection, ven_id: str, keys: Collection[int]) -> None:
    if keys:
        connection.execute(update(opts).where(opts.c.key.in_(keys)), {"live": False})
        ended = select(opts.c.key).where(opts.c.ven_id == ven_id, ~opts.c.live)
        oldest = ended.order_by(opts.c.key.desc()).offset(_ENDED_KEPT)
        connection.execute(delete(opts).where(opts.c.key.in_(oldest)))


def wipe_schedules(connection: Connection, ven_id: str) -> None:
    connection.execute(delete(opts).where(opts.c.ven_id == ven_id, _IS_SCHEDULE))


def events_by_key(connection: Connection, ven_id: str, opt_id: str) -> dict[int, str]:
    """Every opt with that ID, and the event that it is about; "" for a schedule."""
    query = select(opts.c.key, opts.c.event_id).where(opts.c.opt_id == opt_id)
    return dict(connection.execute(query.where(opts.c.ven_id == ven_id)).all())


def schedules(connection: Connection, ven_id: str) -> dict[int, OptSchedule]:
    """By key, in order of arrival."""
    query = select(opts.c.key, opts.c.schedule).where(_IS_SCHEDULE, opts.c.live)
    query = query.where(opts.c.ven_id == ven_id).order_by(opts.c.key)
    return dict(connection.execute(query).all())


def answers(connection: Connection, event_id: str, ven_id: str) -> dict[int, ResourceOpt]:
    """By key, in order of arrival."""
    query = select(opts.c.key, opts.c.answer).where(opts.c.event_id == event_id, opts.c.live)
    query = query.where(opts.c.ven_id == ven_id).order_by(opts.c.key)
    return dict(connection.execute(query).all())


def narrowed_answers(connection: Connection, event_id: str) -> dict[str, list[ResourceOpt]]:
    """By the VEN's name, the opts that cover only a part of its site."""
    query = select(vens.c.name, opts.c.answer).select_from(opts.join(vens)).order_by(opts.c.key)
    found = defaultdict(list)
    for name, opt in connection.execute(query.where(opts.c.event_id == event_id, opts.c.live)):
        if opt.resource_ids or opt.device_classes:
            found[name].append(opt)
    return dict(found)


def resources(connection: Connection, who: ColumnElement[bool]) -> dict[str, set[str]]:
    """By VEN id, the resources that its offered points name."""
    query = select(vens.c.id, points.c.resource).select_from(points.join(vens)).distinct()
    found: dict[str, set[str]] = defaultdict(set)
    for ven_id, named in connection.execute(query.where(who, points.c.offered)):
        found[ven_id].update(filter(None, named.split(",")))
    return found


def unavailable(
    connection: Connection, start: datetime, end: datetime, market_context: str = ""
) -> dict[str, str]:
    """By VEN id, why a site cannot be asked for flexibility for some of that time.

    Its schedules have the whole site out, or every resource that it reports on; or it speaks 2.0a.
    """
    live = select(opts.c.ven_id).where(_IS_SCHEDULE, opts.c.live)
    concerned = live.where(or_(opts.c.until.is_(None), opts.c.until > start))
    query = live.add_columns(opts.c.schedule).where(opts.c.ven_id.in_(concerned))
    by_ven = defaultdict(list)
    for ven_id, schedule in connection.execute(query.order_by(opts.c.key)):
        by_ven[ven_id].append(schedule)
    speaks_a = connection.scalars(select(vens.c.id).where(vens.c.protocol == "2.0a"))
    reasons = dict.fromkeys(speaks_a, "speaks OpenADR 2.0a, which cannot carry a setpoint")
    known = resources(connection, vens.c.id.in_(concerned))
    for ven_id, own in by_ven.items():
        if all(
            is_opted_out(own, start, end, market_context=market_context, resource_id=resource)
            for resource in known[ven_id] or {""}
        ) or is_opted_out(own, start, end, market_context=market_context):
            reasons[ven_id] = "opted out by its schedule"
    return reasons
