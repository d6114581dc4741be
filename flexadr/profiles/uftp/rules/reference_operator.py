"""Rules on what a common reference operator receives."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import DatedConnection, DatedPoint
from flexadr.profiles.uftp.rules.knowledge import Knowledge
from flexadr.profiles.uftp.rules.reasons import Finding, Reason
from flexadr.profiles.uftp.scalars import spell

MAX_LISTINGS = 100  # of one connection in one update

Dated = DatedConnection | DatedPoint


def share_a_day(*entries: Dated) -> bool:
    first = max(entry.start_period for entry in entries)
    return first <= min(entry.end_period or date.max for entry in entries)


def check_update(
    update: m.AgrPortfolioUpdate | m.DsoPortfolioUpdate, known: Knowledge
) -> Iterator[Finding]:
    for earlier in known.standing(type(update)):
        if earlier.time_stamp > update.time_stamp:
            yield Finding(Reason.SUBORDINATE, f"one of {spell(earlier.time_stamp)} is newer")
    entries: list[Dated] = []
    if isinstance(update, m.AgrPortfolioUpdate):
        entries += update.connections
    else:
        for point in update.points:
            entries += [point, *point.connections]
        yield from _check_conflicts(update, known)
    for entry in entries:
        if not share_a_day(entry):
            detail = f"{entry.entity_address} ends before it starts"
            yield Finding(Reason.PERIOD_OUT_OF_BOUNDS, detail)


def _check_conflicts(update: m.DsoPortfolioUpdate, known: Knowledge) -> Iterator[Finding]:
    listings = Counter(c.entity_address for point in update.points for c in point.connections)
    if max(listings.values()) > MAX_LISTINGS:
        yield Finding(Reason.INVALID_MESSAGE, f"a connection may be listed {MAX_LISTINGS} times")
        return
    updated = {point.entity_address for point in update.points}
    kept = []
    for owner, points in known.registered_points.items():
        for point in points:
            if point.entity_address not in updated:
                kept.append(point)
            elif owner != update.sender_domain:
                yield Finding(Reason.UNAUTHORIZED, f"{point.entity_address} belongs to {owner}")
    placed: dict[str, list[tuple[DatedPoint, DatedConnection]]] = defaultdict(list)
    for point in (*kept, *update.points):
        for connection in point.connections:
            for other, there in placed[connection.entity_address]:
                elsewhere = other.entity_address != point.entity_address
                is_new = point.entity_address in updated
                if is_new and elsewhere and share_a_day(point, connection, other, there):
                    detail = f"{connection.entity_address} at {other.entity_address}"
                    yield Finding(Reason.CONNECTION_CONFLICT, detail)
                    return
            placed[connection.entity_address].append((point, connection))
