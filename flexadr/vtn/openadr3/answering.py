"""A 3.x site's answers. The standard has no opts, so some are taken from what the site does."""

from collections.abc import Sequence

from sqlalchemy import Connection

from flexadr.core.event import Opt
from flexadr.profiles.openadr3.extension import OPT, OptAnswer
from flexadr.profiles.openadr3.objects import WireEvent
from flexadr.vtn.openadr3.entries import Entry, Origin
from flexadr.vtn.records import Answer, EnrolledVen
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.events import Events
from flexadr.vtn.store import events, tables


def _core_ids(entry: Entry) -> set[str]:
    return {entry.notes.core_id, *entry.notes.parts.values()} - {""}


def _asks_no_opt(entry: Entry) -> bool:
    asked = entry.document.report_descriptors if isinstance(entry.document, WireEvent) else None
    return entry.origin is Origin.LOGIC and all(each.payload_type != OPT for each in asked or ())


class Answering:
    def __init__(self, context: Context, service: Events) -> None:
        self._context, self._events = context, service

    def answers(self, site: EnrolledVen, entry: Entry, opt: OptAnswer | None) -> list[Answer]:
        """None for an opt on an earlier version: the site has yet to see the latest."""
        if opt is None or opt.modified != entry.document.modification_date_time:
            return []
        core_ids, now = _core_ids(entry), self._context.clock.now()
        listed = (each.event for each in self._context.noticeboard.notices(site.id, now))
        return [Answer(each.id, each.version, opt.opt) for each in listed if each.id in core_ids]

    async def record(self, site: EnrolledVen, answers: Sequence[Answer]) -> None:
        if answers:
            await self._events.answer(site.id, answers)

    async def note_read(self, site: EnrolledVen, entries: Sequence[Entry]) -> None:
        """The site now knows of what is cancelled, and takes part in what asks it for no opt."""
        awaited = self._context.noticeboard.awaited(site.id)
        if not awaited or site.protocol.startswith("2."):
            return
        read = {core_id for each in entries if _asks_no_opt(each) for core_id in _core_ids(each)}
        due = {each.id: each.version for each in awaited if each.cancelled or each.id in read}
        if not due:
            return

        def standing(connection: Connection) -> list[Answer]:
            own = tables.vens.c.id == site.id
            return [
                Answer(core_id, version, recipient.opt or Opt.IN)
                for core_id, version in due.items()
                for recipient in events.recipients_of(connection, core_id, own).values()
            ]

        await self.record(site, await self._context.database.read(standing))
