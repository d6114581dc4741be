"""What our meters saw at a congestion point, and the Metering messages that tell of it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import TimeGrid
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.power import metered_watts, power_profile, watts_from_kw
from flexadr.vtn.fleet.meters import mean_power_kw
from flexadr.vtn.store import journal, placements
from flexadr.vtn.store.shelves import POINTS
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import Trade, peer_name


@dataclass(frozen=True, slots=True)
class Actual:
    """The sum over `sites`, for the ISPs in which all of them were read."""

    watts: dict[int, int]
    sites: int


def actual(desk: Desk, trade: Trade) -> Actual:
    grid = TimeGrid.covering(trade.start, trade.end, trade.isp_duration)
    behind = placements.behind(trade.point)
    sites = placements.sites(desk.connection, behind)
    if not sites:
        return Actual({}, 0)
    total_kw = mean_power_kw(desk.connection, sites, grid).sum(axis=0)
    before = min(trade.wanted_w) - 1
    return Actual({before + n: w for n, w in watts_from_kw(total_kw).items()}, len(sites))


def send_day(desk: Desk, trade: Trade) -> None:
    """For each meter at the trade's point, its day so far, unless that has been sent already."""
    for message, signed in desk.prepared(("metering", trade.id), lambda d: list(_due(d, trade))):
        desk.send(peer_name(trade.dso), message, signed)


def _due(desk: Desk, trade: Trade) -> Iterator[tuple[m.Metering, bytes]]:
    connection, market, peer = desk.connection, desk.market, peer_name(trade.dso)
    point, behind = POINTS.find(connection, trade.point), placements.behind(trade.point)
    sites, rows = placements.sites(connection, behind), defaultdict(list)
    for row, site in enumerate(sites):
        if ean := site.placement.meter or (point.meter if point else ""):
            rows[ean].append(row)
    if not rows:
        return
    day = market.grid(trade.period)
    power_kw = mean_power_kw(connection, sites, day)
    power_kw[:, day.index(desk.now) :] = np.nan
    sent = {each.ean: each for each in journal.of_day(connection, peer, m.Metering, trade.period)}
    for ean, own_rows in rows.items():
        watts, last = watts_from_kw(power_kw[own_rows].sum(axis=0)), sent.get(ean)
        if watts and (last is None or metered_watts(last) != watts):
            message = m.Metering(
                **desk.header(trade.dso, trade.version),
                revision=last.revision + 1 if last else 1,
                isp_duration=market.isp_duration,
                time_zone=market.time_zone,
                period=trade.period,
                ean=ean,
                profiles=(power_profile(watts),),
            )
            yield message, desk.sealed(message)
