"""Which of a site's readings must stay exactly as they are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, select

from flexadr.core.reading import Point
from flexadr.core.times import DAY, floor_time
from flexadr.measurement.indicators.windows import Span
from flexadr.measurement.settlement.order import is_tariff
from flexadr.vtn.settlement.evidence import LONGEST_HISTORY, could_be_read, reach_of
from flexadr.vtn.store import accounts, readings
from flexadr.vtn.store.tables import accounts as site_accounts
from flexadr.vtn.store.tables import closed_events, events, placements, recipients, trades
from flexadr.vtn.trading.records import SOLD

# Terms can be changed afterwards, and may then read a week further either way; an event lasts six
# days at most.
_BEFORE, _AFTER = 14 * DAY, 21 * DAY


@dataclass(frozen=True, slots=True)
class Needs:
    """`starts` are those of the site's events, with the present for the events to come."""

    points: dict[int, Point]
    evidence: set[str]
    starts: list[datetime]
    traded_days: list[datetime]

    @classmethod
    def of(cls, connection: Connection, ven_key: int, ven_id: str, now: datetime) -> "Needs":
        offered, rest = (readings.points_of(connection, ven_key, offered=o) for o in (True, False))
        settings = accounts.settings(connection, ven_key)
        evidence = could_be_read([*offered.values(), *rest.values()], settings)
        starts = [now, *_settled(connection, ven_key), *_unsettled(connection, ven_id, now)]
        return cls(offered | rest, evidence, starts, _traded(connection, ven_key))

    def history_since(self, point: Point, start: datetime) -> datetime:
        return floor_time(start - min(reach_of(point), LONGEST_HISTORY) - _BEFORE, DAY)

    def free_parts(self, point: Point, span: Span) -> tuple[Span, ...]:
        if point.name not in self.evidence:
            return (span,)
        kept = [(self.history_since(point, at), floor_time(at + _AFTER, DAY)) for at in self.starts]
        return _without(span, kept + [(day - 2 * DAY, day + 3 * DAY) for day in self.traded_days])


def _settled(connection: Connection, ven_key: int) -> Sequence[datetime]:
    query = select(closed_events.c.starts_at).select_from(site_accounts.join(closed_events))
    return connection.scalars(query.where(site_accounts.c.ven_key == ven_key)).all()


def _unsettled(connection: Connection, ven_id: str, now: datetime) -> list[datetime]:
    """Such as a standing order, which is settled for its first days only once it has ended."""
    query = select(events.c.event).join(recipients).where(recipients.c.ven_id == ven_id)
    found = connection.scalars(query.where(accounts.IS_OPEN, events.c.starts_at < now - DAY))
    return [event.start for event in found if not is_tariff(event)]


def _traded(connection: Connection, ven_key: int) -> list[datetime]:
    """A grid operator may send a settlement again, so one that is settled counts too."""
    point = select(placements.c.point).where(placements.c.ven_key == ven_key).scalar_subquery()
    query = select(trades.c.period).where(trades.c.point == point, trades.c.status.in_(SOLD))
    return [datetime.fromisoformat(f"{day}T00:00Z") for day in connection.scalars(query.distinct())]


def _without(span: Span, kept: Iterable[Span]) -> tuple[Span, ...]:
    (start, end), parts = span, []
    for first, last in sorted(kept):
        if start < min(first, end):
            parts.append((start, min(first, end)))
        start = max(start, last)
    return (*parts, (start, end)) if start < end else tuple(parts)
