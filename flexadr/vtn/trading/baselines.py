"""What a BaselineReference stands for: the method that a contract gives under that name."""

from functools import partial
from math import isnan

import numpy as np

from flexadr.core.timegrid import TimeGrid
from flexadr.profiles.uftp.power import to_watts
from flexadr.vtn.fleet import maps
from flexadr.vtn.fleet.meters import mean_power_kw
from flexadr.vtn.store import placements
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import Trade


def method_of(desk: Desk, trade: Trade) -> str:
    contract = desk.baseline_terms(trade)
    return contract.baseline if contract else "forecast"


def agreed_w(desk: Desk, trade: Trade) -> dict[int, int]:
    """The trade's baseline as far as it can be told now; empty where that is our own forecast."""
    if (method := method_of(desk, trade)) == "forecast":
        return {}
    key = ("baseline", method, trade.point, trade.start, trade.end)
    return desk.prepared(key, partial(_worked_out_w, trade, method))


def _worked_out_w(trade: Trade, method: str, desk: Desk) -> dict[int, int]:
    connection, step = desk.connection, trade.isp_duration
    sites = placements.sites(connection, placements.behind(trade.point))
    if method == "like-days":
        grid = TimeGrid.covering(trade.start, trade.end, step)
        total_kw = maps.like_days_kw(connection, sites, grid, desk.now).sum(axis=0)
        return dict(zip(sorted(trade.wanted_w), map(to_watts, total_kw), strict=True))
    before = TimeGrid(trade.start - step, step, 1)
    read_kw = mean_power_kw(connection, sites, before)[:, 0]
    unread = [site for site, kw in zip(sites, read_kw.tolist(), strict=True) if isnan(kw)]
    expected_kw = maps.expected_kw(connection, unread, before, desk.now).sum()
    return dict.fromkeys(trade.wanted_w, to_watts(np.nansum(read_kw) + expected_kw))
