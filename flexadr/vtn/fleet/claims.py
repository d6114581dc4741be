"""Whether sites that were chosen on an earlier view of the database are still free.

Choosing takes long, so it is done beside the writes, and this check is made when it is stored.
"""

from collections.abc import Collection, Iterable
from datetime import datetime

from sqlalchemy import Connection, func, or_, select

from flexadr.core.timegrid import TimeGrid
from flexadr.portfolio.schedule import Turn
from flexadr.vtn.store import events, holds, tables


class Claims:
    """What others than `own` had on the sites within the grid, in the view of `connection`."""

    def __init__(self, connection: Connection, grid: TimeGrid, own: Collection[str]) -> None:
        self._grid, self._own = grid, own
        self._held = holds.texts(connection, grid.start, grid.end, own)
        self._events = self._listed(connection, grid.start, grid.end)

    def _listed(
        self, connection: Connection, start: datetime, end: datetime
    ) -> set[tuple[str, datetime, datetime | None, int]]:
        """Each event with its times and the number of its recipients."""
        each, recipients = tables.events.c, tables.recipients.c
        count = select(func.count()).where(recipients.event_id == each.id).scalar_subquery()
        query = select(each.id, each.starts_at, each.listed_until, count).where(
            or_(each.listed_until.is_(None), each.listed_until > start),
            each.starts_at < end,
            each.id.not_in(self._own),
        )
        return {(key, first, last, count) for key, first, last, count in connection.execute(query)}

    def still_free(self, connection: Connection, turns: Iterable[Turn]) -> bool:
        """False if anything has since laid a claim on one of these turns' sites."""
        grid, chosen = self._grid, {turn.site for turn in turns}
        newly_held = holds.texts(connection, grid.start, grid.end, self._own) - self._held
        changed = self._listed(connection, grid.start, grid.end) - self._events
        return not any(holds.parsed(text).site in chosen for text in newly_held) and all(
            chosen.isdisjoint(events.recipient_ids(connection, event_id, unless_out=True))
            for event_id, *_ in changed
        )
