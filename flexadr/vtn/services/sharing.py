"""Turning a flexibility event into each site's targets, and keeping it whole as sites drop out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from math import copysign, gcd

from flexadr.core.event import Event
from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import EPOCH, MINUTE
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.share import Share
from flexadr.portfolio.sharing import share_out
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.fleet.records import Watch
from flexadr.vtn.records import Audience, Recipient, StoredEvent
from flexadr.vtn.services import revision
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.offers import find_candidates
from flexadr.vtn.store import events, tables, watches
from flexadr.vtn.store.database import Transaction

_PERIOD_MINUTES = 15


def asked_kw(event: Event) -> float:
    """A flexibility event's whole amount, negative for less consumption."""
    return event.signals[0].intervals[0].value


def periods(event: Event) -> TimeGrid:
    """Quarters of an hour, or the longest steps that cut no quarter's edge."""
    duration = event.duration or timedelta(0)
    step = gcd(_PERIOD_MINUTES, duration // MINUTE, (event.start - EPOCH) // MINUTE) * MINUTE
    return TimeGrid(event.start, step, duration // step)


def _direction(event: Event) -> Direction:
    return Direction.INCREASE if asked_kw(event) > 0 else Direction.DECREASE


def share_new(
    transaction: Transaction, context: Context, event: Event, audience: Audience, now: datetime
) -> None:
    """Store the event with its shares. Raises `ConflictError` if no site can take any of it."""
    connection = transaction.connection
    found = find_candidates(connection, context, audience, periods(event), _direction(event))
    offers = {ven_id: share.offer for ven_id, share in found.shares.items()}
    parts_kw = share_out(abs(asked_kw(event)), offers)
    if not parts_kw:
        reasons = Counter(found.left_out.values())
        reasons["offers only all or nothing, and more than the amount"] = len(offers)
        why = "; ".join(f"{reason} ({count})" for reason, count in (+reasons).most_common(5))
        raise ConflictError(f"no site can take part in that window: {why or 'there are none'}")
    events.add(connection, StoredEvent(event, audience, True, found.left_out))
    added = [
        _newcomer(event, ven_id, found.shares[ven_id].raised(kw, event.start), now)
        for ven_id, kw in parts_kw.items()
    ]
    events.add_recipients(connection, added)
    announce(transaction, context, added)
    grid = periods(event)
    promised_kw = (copysign(sum(parts_kw.values()), asked_kw(event)),) * grid.count
    watch = Watch(event.id, _direction(event), grid.start, grid.step, promised_kw)
    watches.save(connection, watch, event.start)
    transaction.after_commit(partial(context.watch_alarm.set, event.start))


def cover_for(
    transaction: Transaction, context: Context, leaver: Recipient, now: datetime
) -> Recipient:
    """Share out what is missing from the next period on. Returns the leaver as it then stands.

    If others took over, the leaver's event is cancelled, so that the power is not given twice.
    """
    connection = transaction.connection
    if (watch := watches.find(connection, leaver.event_id)) and watch.steered:
        watches.make_due(connection, leaver.event_id, now)  # the watcher has the sites' turns
        transaction.after_commit(partial(context.watch_alarm.set, now))
        leaver = let_off(leaver, now)
        announce(transaction, context, [leaver])
        return leaver
    stored = events.get(connection, leaver.event_id)
    event, whole = stored.event, periods(stored.event)
    first = max(0, -((whole.start - now) // whole.step))
    if event.cancelled or first >= whole.count:
        return leaver
    rest = TimeGrid(whole.time(first), whole.step, whole.count - first)
    everyone = {each.ven_id: each for each in events.recipients_of(connection, event.id).values()}
    everyone[leaver.ven_id] = leaver
    staying = {key: each.share for key, each in everyone.items() if each.share and each.is_in}
    missing_kw = abs(asked_kw(event)) - sum(share.asked_kw[-1] for share in staying.values())
    if missing_kw < SMALLEST_KW:
        return leaver
    fresh = find_candidates(
        connection, context, stored.audience, rest, _direction(event), everyone
    ).shares
    offers = {key: share.room for key, share in staying.items() if _is_heard(context, key, now)}
    offers = {key: room for key, room in offers.items() if room.power_kw >= SMALLEST_KW}
    parts_kw = share_out(missing_kw, offers | {key: each.offer for key, each in fresh.items()})
    added, raised = [], []
    for ven_id, kw in parts_kw.items():
        if ven_id in fresh:
            added.append(_newcomer(event, ven_id, fresh[ven_id].raised(kw, rest.start), now))
        else:
            raised.append(
                _with_share(everyone[ven_id], staying[ven_id].raised(kw, rest.start), now)
            )
    events.add_recipients(connection, added)
    events.save_recipients(connection, raised)
    announce(transaction, context, [*added, *raised])
    if parts_kw:
        leaver = let_off(leaver, now)
        announce(transaction, context, [leaver])
    return leaver


def let_off(recipient: Recipient, now: datetime) -> Recipient:
    """With its own event cancelled and its share ended."""
    own, share = recipient.own_event, recipient.share
    if own is None or share is None or own.cancelled:
        return recipient
    return replace(recipient, own_event=revision.cancelled(own, now), share=share.ended(now))


def release_everywhere(
    transaction: Transaction, context: Context, ven_id: str, now: datetime
) -> None:
    """Take a site out of every flexibility event that is yet to end."""
    connection = transaction.connection
    for stored in events.listed(connection, now):
        if not stored.is_flexibility:
            continue
        own = events.recipients_of(connection, stored.event.id, tables.vens.c.id == ven_id)
        for recipient in (each for each in own.values() if each.is_in):
            leaver = replace(let_off(recipient, now), withdrawn=True)
            events.save_recipients(connection, [cover_for(transaction, context, leaver, now)])
            context.noticeboard.retract(transaction, leaver.event_id, [ven_id])


def announce(transaction: Transaction, context: Context, changed: Sequence[Recipient]) -> None:
    """Once committed, list each one's own event for it."""
    listed = (each for each in changed if not each.withdrawn)
    postings = [(each.own_event, [each.ven_id]) for each in listed if each.own_event]
    context.noticeboard.publish(transaction, postings)


def _is_heard(context: Context, ven_id: str, now: datetime) -> bool:
    heard_at = context.roster.last_seen(ven_id)
    return heard_at is None or now - heard_at <= context.settings.patience


def _newcomer(event: Event, ven_id: str, share: Share, now: datetime) -> Recipient:
    own = replace(event, start=share.start, signals=(share.targets(),), modified_at=now)
    return Recipient(event.id, ven_id, own, share)


def _with_share(recipient: Recipient, share: Share, now: datetime) -> Recipient:
    assert recipient.own_event is not None
    own = replace(revision.next_version(recipient.own_event, now), signals=(share.targets(),))
    return replace(recipient, own_event=own, share=share, opt_is_firm=False)
