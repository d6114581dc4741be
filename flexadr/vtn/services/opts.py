"""When, and with which of their resources, sites take part."""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import Connection

from flexadr.core.errors import InputError
from flexadr.core.event import Event, EventStatus, Opt
from flexadr.core.opt import OptSchedule, ResourceOpt
from flexadr.vtn.errors import ConflictError, NotFoundError
from flexadr.vtn.records import Answer
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.events import Events
from flexadr.vtn.store import events, opts, tables, vens
from flexadr.vtn.store.database import Transaction

MAX_LIVE_OPTS = 200
MAX_NAMES = 1000
_MAX_TEXT = 512


class OutsideEventError(InputError):
    """An opt names what its event is not aimed at."""


class LiveEventError(InputError):
    """An opt for an event that is yet to end can be replaced, but not cancelled."""


class Opts:
    def __init__(self, context: Context, answers: Events) -> None:
        self._clock, self._database, self._events = context.clock, context.database, answers

    async def schedule(self, ven_id: str, new: OptSchedule) -> None:
        """It replaces the earlier ones of its kind for what it covers (rule 203)."""
        _check_size(new, new.market_context)
        now = self._clock.now()

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            old = opts.schedules(connection, ven_id)
            ended = [key for key, each in old.items() if _replaces(new, each)]
            for key, each in old.items():  # a past one matters only while it masks an earlier one
                if key not in ended and each.overlaps(now, None):
                    break
                ended.append(key)
            _check_count(len(old) - len(set(ended)))
            opts.end(connection, ven_id, ended)
            opts.add(connection, ven_id, new)

        await self._database.write(work, sites=[ven_id])

    async def answer(self, ven_id: str, new: ResourceOpt) -> None:
        """Rule 206. A site counts as out once all of the event's resources, or its own, are."""
        _check_size(new, new.event_id)
        now = self._clock.now()

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            recipient, event = events.recipient(connection, new.event_id, ven_id)
            if new.version != event.version:
                raise ConflictError(
                    f"event {event.id} is at version {event.version}, not {new.version}"
                )
            _check_within(new, event)
            old = opts.answers(connection, event.id, ven_id)
            ended = [key for key, each in old.items() if _covers(new, each)]
            _check_count(len(old) - len(ended))
            opts.end(connection, ven_id, ended)
            opts.add(connection, ven_id, new)
            answer = Answer(event.id, new.version, new.opt, firm=True)
            if new.resource_ids or new.device_classes:
                named = set(event.resource_ids) or _resources(connection, ven_id)
                standing = [each for key, each in old.items() if key not in ended]
                is_out = _all_out([*standing, new], named, event)
                if not is_out and new.opt is Opt.OUT:
                    return
                answer = replace(answer, firm=is_out or recipient.opt_is_firm)
            self._events.record(transaction, recipient, event, answer, now)

        await self._database.write(work, sites=[ven_id])

    async def cancel(self, ven_id: str, opt_id: str) -> None:
        """Every schedule with that ID (rule 204). One already replaced is no error (rule 211)."""
        now = self._clock.now()

        def work(transaction: Transaction) -> None:
            connection = transaction.connection
            found = opts.events_by_key(connection, ven_id, opt_id)
            if not found:
                raise NotFoundError("this VEN has made no opt with that ID")
            schedules = [key for key, event_id in found.items() if not event_id]
            for event_id in () if schedules else set(found.values()):
                status = events.get(connection, event_id).event.status(now)
                if status not in (EventStatus.CANCELLED, EventStatus.COMPLETED):
                    raise LiveEventError("to change the opt for an event, send a new one")
            opts.end(connection, ven_id, schedules)

        await self._database.write(work, sites=[ven_id])

    async def schedules(self, name: str) -> list[OptSchedule]:
        """Those that are yet to end, oldest first."""
        now = self._clock.now()

        def work(connection: Connection) -> list[OptSchedule]:
            found = opts.schedules(connection, vens.named(connection, name).id)
            return [each for each in found.values() if each.overlaps(now, None)]

        return await self._database.read(work)


def _resources(connection: Connection, ven_id: str) -> set[str]:
    return opts.resources(connection, tables.vens.c.id == ven_id)[ven_id]


def _covers(new: OptSchedule | ResourceOpt, old: OptSchedule | ResourceOpt) -> bool:
    pairs = ((new.resource_ids, old.resource_ids), (new.device_classes, old.device_classes))
    return all(not wide or (bool(narrow) and set(narrow) <= set(wide)) for wide, narrow in pairs)


def _replaces(new: OptSchedule, old: OptSchedule) -> bool:
    same_kind = new.opt is old.opt and new.market_context in ("", old.market_context)  # rule 205
    return same_kind and _covers(new, old)


def _classes(event: Event) -> set[str]:
    """Empty unless every signal is for certain classes only."""
    if not all(signal.device_classes for signal in event.signals):
        return set()
    return {name for signal in event.signals for name in signal.device_classes}


def _all_out(in_order: Sequence[ResourceOpt], resources: set[str], event: Event) -> bool:
    wanted = {(each, kind) for each in resources or {""} for kind in _classes(event) or {""}}
    out: set[tuple[str, str]] = set()
    for opt in in_order:
        named, kinds = set(opt.resource_ids), set(opt.device_classes)
        hit = {(r, k) for r, k in wanted if (not named or r in named) and (not kinds or k in kinds)}
        out = out | hit if opt.opt is Opt.OUT else out - hit
    return out == wanted and in_order[-1].opt is Opt.OUT


def _check_within(opt: ResourceOpt, event: Event) -> None:
    only_resources = () if event.group_ids or event.party_ids else event.resource_ids  # rule 22
    for named, aimed in ((opt.resource_ids, only_resources), (opt.device_classes, _classes(event))):
        if aimed and (outside := sorted(set(named).difference(aimed))):
            raise OutsideEventError(f"event {event.id} is not aimed at {outside[0][:80]!r}")


def _check_size(opt: OptSchedule | ResourceOpt, other: str) -> None:
    names = (*opt.resource_ids, *opt.device_classes)
    if len(names) > MAX_NAMES or max(map(len, (opt.id, opt.reason, other, *names))) > _MAX_TEXT:
        raise InputError(f"an opt takes {MAX_NAMES} names, and texts of {_MAX_TEXT} characters")
    if not opt.id:  # rule 204
        raise InputError("an opt needs an ID")


def _check_count(standing: int) -> None:
    if standing >= MAX_LIVE_OPTS:
        raise InputError(f"{MAX_LIVE_OPTS} such opts already stand; cancel or replace some")
