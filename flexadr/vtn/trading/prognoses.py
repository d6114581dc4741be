"""The D-Prognosis: the baseline that we nominate for a congestion point and a day."""

from datetime import date
from functools import partial

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import PrognosisIsp
from flexadr.profiles.uftp.power import Watts, isp_elements, watts_from_kw, watts_of
from flexadr.vtn.fleet.maps import expected_kw
from flexadr.vtn.store import journal, placements
from flexadr.vtn.store.shelves import POINTS
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import SOLD, MessageState, Trade, peer_name


def are_used(desk: Desk, trade: Trade) -> bool:
    point = POINTS.find(desk.connection, trade.point)
    return point is not None and point.prognoses and not (trade.is_cap or trade.baseline_reference)


def _expected_w(address: str, period: date, desk: Desk) -> dict[int, int]:
    sites = placements.sites(desk.connection, placements.behind(address))
    day = desk.market.grid(period)
    return watts_from_kw(expected_kw(desk.connection, sites, day, desk.now).sum(axis=0))


def forecast_w(desk: Desk, trade: Trade) -> dict[int, int]:
    """For the trade's whole day, the sum of the sites' baselines, with what is already sold."""
    where = (trade.point, trade.period)
    watts = dict(desk.prepared(("forecast", *where), partial(_expected_w, *where)))
    for sold in desk.trades_at(trade.point, trade.period, *SOLD):
        if sold.baseline_w and not sold.is_cap:
            watts |= {n: sold.baseline_w[n] + power for n, power in sold.ordered_w.items()}
    return watts


def nominate(desk: Desk, trade: Trade, watts: Watts) -> str:
    """Send a revision, unless the last says the same. Returns the id of the one that stands."""
    peer = peer_name(trade.dso)
    sent = journal.of_day(desk.connection, peer, m.DPrognosis, trade.period)
    sent = [each for each in sent if each.congestion_point == trade.point]
    if sent and watts_of(sent[-1].isps) == watts:
        (last,) = journal.ours(desk.connection, peer, sent[-1].message_id)
        if last.state not in (MessageState.REJECTED, MessageState.UNDELIVERABLE):
            return last.message_id
    prognosis = m.DPrognosis(
        **desk.header(trade.dso, trade.version),
        **desk.market.flex_header(trade.period, trade.point),
        revision=len(sent) + 1,
        isps=isp_elements(PrognosisIsp, watts),
    )
    desk.send(peer, prognosis)
    return prognosis.message_id
