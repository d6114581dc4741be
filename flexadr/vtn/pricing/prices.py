"""The prices that sites were sent, from the stored events."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime

import numpy as np
from sqlalchemy import Connection, or_, select

from flexadr.core.event import Event, Opt
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import MINUTE, parse_zone
from flexadr.measurement.calendar import wall_slots
from flexadr.vtn.pricing.records import PriceSettings
from flexadr.vtn.records import Audience
from flexadr.vtn.store.memberships import in_audience
from flexadr.vtn.store.tables import events, recipients, vens

# In the order in which a site applies them.
_ABSOLUTE = (SignalKind.ENERGY_PRICE, SignalKind.PRICE)
_FACTORS = (SignalKind.ENERGY_PRICE_MULTIPLIER, SignalKind.PRICE_MULTIPLIER)
_ADDERS = (SignalKind.ENERGY_PRICE_RELATIVE, SignalKind.PRICE_RELATIVE, SignalKind.BID_PRICE)
_KINDS = frozenset((*_ABSOLUTE, *_FACTORS, *_ADDERS))


def price_signal(
    kind: SignalKind, grid: TimeGrid, values: Sequence[float], currency: str
) -> Signal:
    return Signal(kind, tuple(Interval(grid.step, each) for each in values), f"{currency}/kWh")


def price_events(
    connection: Connection, audience: Audience, start: datetime, end: datetime
) -> list[tuple[Event, list[str]]]:
    """Those that may touch that time, each with the sites of the audience that did not opt out."""
    until = events.c.listed_until
    near = select(events.c.event).where(
        ~events.c.is_flexibility, events.c.starts_at < end, or_(until.is_(None), until > start)
    )
    takers = (
        select(recipients.c.ven_id).join(vens).where(in_audience(audience), ~recipients.c.withdrawn)
    )
    takers = takers.where(recipients.c.opt.is_distinct_from(Opt.OUT.value))
    found = []
    for event in connection.scalars(near).all():
        if not event.test and any(signal.kind in _KINDS for signal in event.signals):
            ven_ids = list(connection.scalars(takers.where(recipients.c.event_id == event.id)))
            if ven_ids:
                found.append((event, ven_ids))
    return found


def rivals(
    connection: Connection, audience: Audience, grid: TimeGrid, kind: SignalKind
) -> list[Event]:
    """The live events that give any of those sites that kind of price within the grid."""
    return [
        event
        for event, _ in price_events(connection, audience, grid.start, grid.end)
        if not event.cancelled
        and (event.end is None or event.end > grid.start)
        and any(signal.kind is kind for signal in event.signals)
    ]


def mean_price(
    sent: Sequence[tuple[Event, Collection[str]]],
    ven_ids: Collection[str],
    settings: PriceSettings,
    grid: TimeGrid,
    *,
    adjusted: bool = True,
) -> Floats:
    """The mean over those sites. Multipliers and adders count only if `adjusted`."""
    minute = wall_slots(grid, parse_zone(settings.timezone), MINUTE) % 1440
    nominal = np.array(settings.nominal_price)[minute * len(settings.nominal_price) // 1440]
    ranked = sorted(sent, key=lambda each: _rank(each[0]))
    layers = [_layers(event, grid) for event, _ in ranked]
    numbers = defaultdict(list)
    for number, (_, takers) in enumerate(ranked):
        for ven_id in takers:
            numbers[ven_id].append(number)
    total = np.zeros(grid.count)
    for own, count in Counter(tuple(numbers[each]) for each in ven_ids).items():
        own_layers = [layer for number in own for layer in layers[number]]
        price = nominal
        for kind in _ABSOLUTE:
            price = _painted(price, own_layers, kind)
        if adjusted:
            for kind in _FACTORS:
                price = price * _painted(np.ones(grid.count), own_layers, kind)
            price = price + sum(_painted(0 * price, own_layers, kind) for kind in _ADDERS)
        total += count * price
    return (total / len(ven_ids)).round(9) if ven_ids else nominal


def _rank(event: Event) -> tuple[float, ...]:
    """The winner of an overlap comes last, as a site resolves it (rule 3)."""
    changed = event.modified_at.timestamp() if event.modified_at else 0.0
    return -(event.priority or np.inf), event.start.timestamp(), changed


# A kind, the steps that it touches, the share of each that it covers, and share times value.
_Layer = tuple[SignalKind, slice, Floats, Floats]


def _layers(event: Event, grid: TimeGrid) -> list[_Layer]:
    stop = min(event.end or grid.end, grid.end)
    if event.cancelled:
        stop = min(stop, event.modified_at or event.start)
    first = max(0, grid.index(event.start))
    own = TimeGrid.covering(grid.time(first), stop, grid.step)
    found: dict[SignalKind, _Layer] = {}
    for span in event.spans():
        if span.kind in _KINDS and not span.device_classes and span.start < stop:
            if span.kind not in found:
                found[span.kind] = (
                    span.kind,
                    slice(first, first + own.count),
                    np.zeros(own.count),
                    np.zeros(own.count),
                )
            _, _, covered, amount = found[span.kind]
            shares = own.overlap(span.start, min(span.end or stop, stop))
            covered += shares
            amount += shares * span.value
    return list(found.values())


def _painted(usual: Floats, layers: Sequence[_Layer], kind: SignalKind) -> Floats:
    values = usual.copy()
    for own_kind, steps, covered, amount in layers:
        if own_kind is kind:
            values[steps] = values[steps] * (1 - covered) + amount
    return values
