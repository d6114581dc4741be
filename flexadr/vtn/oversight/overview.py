"""The fleet at a glance, and what needs attention."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, func, select

from flexadr.core.event import EventStatus
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.vtn.oversight import answers, market
from flexadr.vtn.oversight.directory import SiteState
from flexadr.vtn.oversight.outlook import Outlook
from flexadr.vtn.records import StoredEvent
from flexadr.vtn.store.tables import performance
from flexadr.vtn.trading.records import TradeStatus

MAX_EVENTS = 8
_TIME_TO_ANSWER = 2 * MINUTE

# Each concern in words, for one and for several.
_WORDING = {
    "disputes": ("bill is disputed", "bills are disputed"),
    "offers": ("offer waits for approval", "offers wait for approval"),
    "messages": ("UFTP message has not arrived", "UFTP messages have not arrived"),
    "offline": ("site is offline", "sites are offline"),
    "opted-out": ("site opted out of event", "sites opted out of event"),
    "unanswered": ("site has not answered event", "sites have not answered event"),
    "unreliable": ("site is left out for not delivering", "sites are left out for not delivering"),
    "unregistered": ("site is not registered", "sites are not registered"),
}


@dataclass(frozen=True, slots=True)
class Attention:
    """So many trades, messages or sites have that concern; for answers, in the event named."""

    concern: str
    count: int
    event_id: str
    text: str


def _attention(concern: str, count: int, event_id: str = "") -> Attention:
    text = f"{count:,} {_WORDING[concern][count != 1]} {event_id}".strip()
    return Attention(concern, count, event_id, text)


@dataclass(frozen=True, slots=True)
class Overview:
    """`events` are the first of those running or yet to start. `attention` has the worst first.

    `outlook` is None while a large fleet's is first being added up.
    """

    sites: dict[SiteState, int]
    events: list[StoredEvent]
    tallies: dict[str, answers.Tally]
    attention: list[Attention]
    outlook: Outlook | None


def look(
    connection: Connection, sites: dict[SiteState, int], outlook: Outlook | None, now: datetime
) -> Overview:
    current = answers.current(connection, now, MAX_EVENTS)
    tallies, trades = answers.tallies(connection, current), market.trade_counts(connection)
    found = [
        _attention("disputes", trades.get(TradeStatus.DISPUTED, 0)),
        _attention("offers", trades.get(TradeStatus.AWAITING_APPROVAL, 0)),
        _attention("messages", market.stuck_messages(connection, now - 5 * MINUTE, now - DAY)),
        _attention("offline", sites[SiteState.OFFLINE]),
    ]
    for event in (each.event for each in current if each.event.id in tallies):
        found.append(_attention("opted-out", tallies[event.id].opted_out, event.id))
        is_near = event.status(now + HOUR) is not EventStatus.FAR
        if (
            event.response_required
            and is_near
            and now - (event.modified_at or now) > _TIME_TO_ANSWER
        ):
            found.append(_attention("unanswered", tallies[event.id].unanswered, event.id))
    dropped = select(func.count()).where(performance.c.dropped_until > now)
    found.append(_attention("unreliable", connection.scalar(dropped) or 0))
    found.append(_attention("unregistered", sites[SiteState.UNREGISTERED]))
    return Overview(sites, current, tallies, [each for each in found if each.count], outlook)
