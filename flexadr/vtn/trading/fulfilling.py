"""From an order to its flexibility event, and from the event's end to the metering."""

from dataclasses import replace

import numpy as np

from flexadr.core.event import Event
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.records import Watch
from flexadr.vtn.records import Audience, StoredEvent
from flexadr.vtn.store import events, holds, placements, watches
from flexadr.vtn.store.memberships import PROGRAMMES
from flexadr.vtn.store.shelves import POINTS
from flexadr.vtn.trading import metering, prognoses, quoting
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import OfferRules, Trade, TradeStatus

_LATE_READINGS_WITHIN = 7 * DAY


def deliver(desk: Desk, trade: Trade) -> None:
    """The event and the trade's note of it are stored together, so an order is dispatched once."""
    if not trade.event_id:
        desk.save(_dispatch(desk, trade), trade.end)
    elif desk.now < trade.end:
        desk.save(trade, trade.end)
    else:
        meter(desk, trade.but(status=TradeStatus.DELIVERED))


def _dispatch(desk: Desk, trade: Trade) -> Trade:
    day_w = prognoses.forecast_w(desk, trade)
    if not trade.baseline_w:
        trade = trade.but(baseline_w={n: day_w[n] for n in trade.wanted_w})
    if prognoses.are_used(desk, trade) and desk.now < trade.end:
        sold_w = {n: trade.baseline_w[n] + power for n, power in trade.ordered_w.items()}
        prognoses.nominate(desk, trade, day_w | sold_w)
    event, connection = _event(desk, trade), desk.connection
    watches.save(connection, _watch(desk, trade, event.id), desk.now)
    holds.put(connection, event.id, holds.of(connection, trade.id))
    holds.release(connection, trade.id)
    for reserved in quoting.reservations_for(desk, trade):
        if reserved.start < trade.end and trade.start < reserved.end:
            holds.release(connection, reserved.id)
            desk.save(reserved, desk.now + MINUTE)  # to hold what the order leaves
    desk.transaction.after_commit(lambda: desk.context.watch_alarm.set(desk.now))
    return trade.but(event_id=event.id)


def _event(desk: Desk, trade: Trade) -> Event:
    change_kw, sign = quoting.kw_of(trade.ordered_w), quoting.direction_of(trade).sign
    if trade.is_cap:
        change_kw = sign * np.maximum(sign * (change_kw - quoting.kw_of(trade.baseline_w)), 0)
    intervals = tuple(Interval(trade.isp_duration, kw) for kw in change_kw.tolist())
    event_id = trade.id.replace("trade", "order")
    signals = (Signal(SignalKind.DISPATCH, intervals, "kW"),)
    event, audience = Event(event_id, trade.start, signals, modified_at=desk.now), Audience()
    point = POINTS.find(desk.connection, trade.point)
    if point and point.programme and (known := PROGRAMMES.named(desk.connection, point.programme)):
        event = replace(event, market_context=known["market_context"])
        audience = Audience(programme=point.programme)
    events.add(desk.connection, StoredEvent(event, audience, is_flexibility=True))
    return event


def _watch(desk: Desk, trade: Trade, event_id: str) -> Watch:
    connection, grid = desk.connection, quoting.grid_of(trade)
    ordered_kw = quoting.kw_of(trade.ordered_w)
    promised_kw, nominated_kw = ordered_kw, quoting.kw_of(trade.baseline_w)
    if trade.is_cap:
        promised_kw, nominated_kw = np.zeros(grid.count), ordered_kw
    sites = placements.sites(connection, placements.behind(trade.point))
    unknown = np.isnan(maps.baselines_kw(connection, sites, grid, desk.now)).any(axis=1)
    strangers = [sites[row] for row in np.flatnonzero(unknown).tolist()]
    usual_kw = maps.expected_kw(connection, strangers, grid, desk.now).tolist()
    return Watch(
        event_id,
        quoting.direction_of(trade),
        grid.start,
        grid.step,
        tuple(promised_kw.tolist()),
        trade.point,
        tuple(nominated_kw.tolist()),
        trade.is_cap,
        (desk.rules(trade.point) or OfferRules()).safety_margin,
        steered=True,
        stand_ins_kw={site.id: tuple(kw) for site, kw in zip(strangers, usual_kw, strict=True)},
    )


def meter(desk: Desk, trade: Trade) -> None:
    """Send the metering once the order's ISPs are read, and the whole day once that is over.

    While readings are missing, look again after as long as has passed since the end.
    """
    read, since_end = metering.actual(desk, trade), desk.now - trade.end
    closed_at = desk.market.grid(trade.period).end + HOUR
    is_whole = len(read.watts) == len(trade.wanted_w)
    if is_whole or since_end >= HOUR / 4:
        metering.send_day(desk, trade)
    due_times = [closed_at] if desk.now < closed_at else []
    if not is_whole and since_end < _LATE_READINGS_WITHIN:
        due_times.append(desk.now + min(max(since_end, MINUTE), HOUR))
    desk.save(trade.but(actual_w=read.watts), min(due_times, default=None))
