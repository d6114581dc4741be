"""From an order to its flexibility event, and from the event's end to the metering."""

from dataclasses import replace
from datetime import datetime
from functools import partial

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
from flexadr.vtn.trading import baselines, metering, prognoses, quoting
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import OfferRules, Trade, TradeStatus

_LATE_READINGS_WITHIN = 7 * DAY


def deliver(desk: Desk, trade: Trade) -> None:
    """The event and the trade's note of it are stored together, so an order is dispatched once."""
    if not trade.event_id:
        trade = _dispatch(desk, trade)
    elif desk.now >= trade.end:
        meter(desk, trade.but(status=TradeStatus.DELIVERED))
        return
    due_at = trade.end
    if baselines.method_of(desk, trade) == "meter-before":
        trade, due_at = _follow_the_meter(desk, trade)
    desk.save(trade, due_at)


def _follow_the_meter(desk: Desk, trade: Trade) -> tuple[Trade, datetime]:
    """A baseline that is read just before the order takes the place of its forecast."""
    if desk.now < trade.start:
        return trade, trade.start
    trade = trade.but(baseline_w=baselines.agreed_w(desk, trade))
    if (watch := watches.find(desk.connection, trade.event_id)) and not trade.is_cap:
        nominated_kw = tuple(quoting.kw_of(trade.baseline_w).tolist())
        watches.save(desk.connection, replace(watch, nominated_kw=nominated_kw), desk.now)
        desk.transaction.after_commit(partial(desk.context.watch_alarm.set, desk.now))
    return trade, min(desk.now + max(desk.now - trade.start, MINUTE / 4), trade.end)


def _dispatch(desk: Desk, trade: Trade) -> Trade:
    day_w = prognoses.forecast_w(desk, trade)
    if not trade.baseline_w:
        own_w = {n: day_w[n] for n in trade.wanted_w}
        trade = trade.but(baseline_w=baselines.agreed_w(desk, trade) or own_w)
    watch = _watch(desk, trade, trade.id.replace("trade", "order"))
    if prognoses.are_used(desk, trade) and desk.now < trade.end:
        sold_w = {n: trade.baseline_w[n] + power for n, power in trade.ordered_w.items()}
        prognoses.nominate(desk, trade, day_w | sold_w)
    event, connection = _event(desk, trade, watch.event_id), desk.connection
    watches.save(connection, watch, desk.now)
    holds.hand_over(connection, trade.id, event.id)
    for reserved in quoting.reservations_for(desk, trade):
        if reserved.start < trade.end and trade.start < reserved.end:
            holds.release(connection, reserved.id)
            desk.save(reserved, desk.now + MINUTE)  # to hold what the order leaves
    desk.transaction.after_commit(partial(desk.context.watch_alarm.set, desk.now))
    return trade.but(event_id=event.id)


def _event(desk: Desk, trade: Trade, event_id: str) -> Event:
    change_kw, sign = quoting.kw_of(trade.ordered_w), quoting.direction_of(trade).sign
    if trade.is_cap:
        change_kw = sign * np.maximum(sign * (change_kw - quoting.kw_of(trade.baseline_w)), 0)
    intervals = tuple(Interval(trade.isp_duration, kw) for kw in change_kw.tolist())
    signals = (Signal(SignalKind.DISPATCH, intervals, "kW"),)
    event, audience = Event(event_id, trade.start, signals, modified_at=desk.now), Audience()
    point = POINTS.find(desk.connection, trade.point)
    if point and point.programme and (known := PROGRAMMES.named(desk.connection, point.programme)):
        event = replace(event, market_context=known["market_context"])
        audience = Audience(programme=point.programme)
    events.add(desk.connection, StoredEvent(event, audience, is_flexibility=True))
    return event


def _watch(desk: Desk, trade: Trade, event_id: str) -> Watch:
    grid, rules = quoting.grid_of(trade), desk.rules(trade.point) or OfferRules()
    ordered_kw = quoting.kw_of(trade.ordered_w)
    promised_kw, nominated_kw = ordered_kw, quoting.kw_of(trade.baseline_w)
    if trade.is_cap:
        promised_kw, nominated_kw = np.zeros(grid.count), ordered_kw
    return Watch(
        event_id,
        quoting.direction_of(trade),
        grid.start,
        grid.step,
        tuple(promised_kw.tolist()),
        trade.point,
        tuple(nominated_kw.tolist()),
        trade.is_cap,
        rules.safety_margin,
        steered=True,
        both_ways=rules.both_ways and not trade.is_cap,
        stand_ins_kw=desk.prepared(("stand-ins", trade.id), partial(_stand_ins_kw, trade)),
    )


def _stand_ins_kw(trade: Trade, desk: Desk) -> dict[str, tuple[float, ...]]:
    connection, grid = desk.connection, quoting.grid_of(trade)
    sites = placements.sites(connection, placements.behind(trade.point))
    unknown = np.isnan(maps.baselines_kw(connection, sites, grid, desk.now)).any(axis=1)
    strangers = [sites[row] for row in np.flatnonzero(unknown).tolist()]
    usual_kw = maps.expected_kw(connection, strangers, grid, desk.now).tolist()
    return {site.id: tuple(kw) for site, kw in zip(strangers, usual_kw, strict=True)}


def meter(desk: Desk, trade: Trade) -> None:
    """Send the metering once the order's ISPs are read, and the whole day once that is over.

    While readings are missing, look again after as long as has passed since the end. An ISP
    counts as read before its last minute is in, so the first quarter of an hour is watched too.
    """
    read = desk.prepared(("actual", trade.id), partial(metering.actual, trade=trade))
    since_end = desk.now - trade.end
    closed_at = desk.market.grid(trade.period).end + HOUR
    is_whole = len(read.watts) == len(trade.wanted_w)
    is_told = is_whole and read.watts == trade.actual_w and desk.now < closed_at
    if (is_whole or since_end >= HOUR / 4) and not is_told:
        metering.send_day(desk, trade)
    due_times = [closed_at] if desk.now < closed_at else []
    if since_end < (HOUR / 4 if is_whole else _LATE_READINGS_WITHIN):
        due_times.append(desk.now + min(max(since_end, MINUTE), HOUR))
    desk.save(trade.but(actual_w=read.watts), min(due_times, default=None))
