"""The common reference operator's register: our connections, and the points they lie behind."""

from datetime import datetime

from flexadr.core.times import DAY
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import DatedConnection, Role
from flexadr.vtn.store import journal, placements
from flexadr.vtn.store.shelves import PEERS, POINTS
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import CongestionPoint, PeerEntry, peer_name


def reference_operators(desk: Desk) -> list[PeerEntry]:
    return [
        each for each in PEERS.all(desk.connection) if each.role is Role.CRO and not each.barred
    ]


def keep_up(desk: Desk) -> datetime | None:
    """Exchange with each reference operator once a day. Returns when that is next due."""
    due_times = []
    for cro in reference_operators(desk):
        last = journal.last_sent_at(desk.connection, cro.name, [m.AgrPortfolioQuery.tag()])
        if last is None or last + DAY <= desk.now:
            exchange(desk, cro)
            last = desk.now
        due_times.append(last + DAY)
    return min(due_times, default=None)


def exchange(desk: Desk, cro: PeerEntry) -> None:
    """Send our connections if they have changed, and ask where they lie tomorrow."""
    zone, today = desk.market.time_zone, desk.market.period_at(desk.now)
    updates = (journal.stands_with(cro.name), journal.columns.type == m.AgrPortfolioUpdate.tag())
    listed = {
        each.entity_address: each
        for update in journal.messages(desk.connection, *updates, last=1)
        if isinstance(update, m.AgrPortfolioUpdate)
        for each in update.connections
        if each.end_period is None
    }
    ours = {site.placement.connection for site in placements.sites(desk.connection)} - {""}
    if ours != listed.keys():
        connections = [
            listed.get(address) or DatedConnection(entity_address=address, start_period=today)
            for address in sorted(ours)
        ]
        gone = (each for address, each in listed.items() if address not in ours)
        connections += [each.model_copy(update={"end_period": today}) for each in gone]
        header = desk.header(cro.domain, cro.version)
        update = m.AgrPortfolioUpdate(**header, time_zone=zone, connections=tuple(connections))
        desk.send(cro.name, update)
    header = desk.header(cro.domain, cro.version)
    desk.send(cro.name, m.AgrPortfolioQuery(**header, time_zone=zone, period=today + DAY))


def learn(desk: Desk, response: m.AgrPortfolioQueryResponse) -> None:
    """Take over the points of grid operators that are our peers, and place our sites at them."""
    connection = desk.connection
    point_of: dict[str, str] = {}
    for portfolio in (each for view in response.views for each in view.portfolios):
        if not PEERS.find(connection, peer_name(portfolio.dso_domain)):
            continue
        for told in portfolio.points:
            address, dso = told.entity_address, portfolio.dso_domain
            point = POINTS.find(connection, address) or CongestionPoint(address=address, dso=dso)
            if point.dso == dso:
                mutex = {"mutex_offers": told.mutex_offers_supported}
                POINTS.put(connection, address, point.model_copy(update=mutex))
                point_of |= {each.entity_address: address for each in told.connections}
    moved = {
        site.key: site.placement.model_copy(update={"point": address})
        for site in placements.sites(connection)
        if (address := point_of.get(site.placement.connection, ""))
        not in ("", site.placement.point)
    }
    placements.put(connection, moved)
