"""The demo's operator: one event of each kind, and what came of it."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.conformance.uftp.party import NoAnswerError
from flexadr.core.event import Opt
from flexadr.core.series import Series
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.simulation.fleet import Fleet, Twins, total_grid_kw
from flexadr.simulation.marketplace import Marketplace
from flexadr.simulation.scenario import STEP
from flexadr.vtn.trading.records import Trade

ASKED_SHARE = 0.25  # of the fleet's load
_LENGTH = HOUR
_READINGS_IN = HOUR / 4
_AMPLE = 1.5  # offered over asked


@dataclass(frozen=True, slots=True)
class Delivery:
    """Positive in the direction asked, which is less consumption.

    `measured_kwh` is the meter against the baseline that the sites had reported, and `true_kwh`
    against the same run without the event.
    """

    requested_kwh: float
    confirmed_kwh: float
    measured_kwh: float
    true_kwh: float
    baseline_kw: Series
    without_kw: Series


@dataclass(frozen=True, slots=True)
class Call:
    kind: str
    start: datetime
    end: datetime
    sites_in: int
    delivery: Delivery | None = None
    trade: Trade | None = None


async def sites_in(fleet: Fleet, event_id: str) -> list[str]:
    responses = (await fleet.vtn.event(event_id)).responses
    return [name for name, opt in responses.items() if opt is Opt.IN]


async def dispatch(fleet: Fleet, hours: TimeGrid, usual_kw: float) -> Call:
    """Asks each site for a plain change, in proportion to its offer, half an hour ahead."""
    window = await _choose_window(fleet, hours, usual_kw)
    await fleet.run_to(window.start - HOUR / 2)
    baselines_kw, offered_kw = await _reported_kw(fleet, window)
    weights = offered_kw if offered_kw.any() else np.ones(len(offered_kw))
    asked_kw = np.round(_asked_kw(baselines_kw, usual_kw) * weights / weights.sum(), 4)
    twins, event_ids = fleet.twins(), []
    for member, kw in zip(fleet.members, asked_kw.tolist(), strict=True):
        signals = [Signal(SignalKind.DISPATCH, (Interval(_LENGTH, -kw),), "kW")]
        event = kw and await fleet.vtn.create_event(window.start, signals, vens=[member.name])
        event_ids.append(event.id if event else "")
    await fleet.run_to(window.end + _READINGS_IN)
    agreed = np.array([bool(each and await sites_in(fleet, each)) for each in event_ids])
    metered_kw = np.array([await _metered_kw(fleet, each.name, window) for each in fleet.members])
    measured_kwh = (baselines_kw.mean(axis=1) - metered_kw)[agreed].sum() * (_LENGTH / HOUR)
    energies_kwh = (asked_kw.sum() * (_LENGTH / HOUR), asked_kw[agreed].sum() * (_LENGTH / HOUR))
    delivery = _delivery(
        fleet, twins, window, baselines_kw.sum(axis=0), (*energies_kwh, measured_kwh)
    )
    return Call("dispatch", window.start, window.end, int(agreed.sum()), delivery)


async def flexibility(fleet: Fleet, market: Marketplace, hours: TimeGrid, usual_kw: float) -> Call:
    """A whole trade: the grid operator asks for an amount an hour ahead; the VTN does the rest."""
    window = await _choose_window(fleet, hours, usual_kw)
    await fleet.run_to(window.start - HOUR)
    baselines_kw, _ = await _reported_kw(fleet, window)
    twins, asked_kw = fleet.twins(), _asked_kw(baselines_kw, usual_kw)
    baseline_kw, ordered_kwh, measured_kwh, agreed = baselines_kw.sum(axis=0), 0.0, 0.0, []
    try:
        order = await market.buy(window, -asked_kw)
    except NoAnswerError:  # the sites have nothing to offer, so nothing is confirmed
        trade = None
    else:
        await fleet.run_to(window.end + _READINGS_IN)
        trade = await market.settle(order)
        agreed = await sites_in(fleet, trade.event_id)
        baseline_kw, ordered_kw, actual_kw = (
            np.array([watts.get(isp, np.nan) for isp in trade.wanted_w]) / 1000
            for watts in (trade.baseline_w, trade.ordered_w, trade.actual_w)
        )
        ordered_kwh = -np.nansum(ordered_kw) * window.step_h
        measured_kwh = (baseline_kw - actual_kw).sum() * window.step_h
    await fleet.run_to(window.end)
    energies_kwh = (asked_kw * (_LENGTH / HOUR), ordered_kwh, measured_kwh)
    delivery = _delivery(fleet, twins, window, baseline_kw, energies_kwh)
    return Call("flexibility", window.start, window.end, len(agreed), delivery, trade)


async def _metered_kw(fleet: Fleet, name: str, window: TimeGrid) -> float:
    readings = await fleet.vtn.readings(name, point="meter", start=window.start, end=window.end)
    return float(np.array([each.value for each in readings], np.float64).mean())


async def _reported_kw(fleet: Fleet, window: TimeGrid) -> tuple[Floats, Floats]:
    """Each site's baseline in each step, and the decrease that it offers to hold throughout."""
    maps = await fleet.reported(window)
    offered_kw = [each.decrease.power_held_kw(_LENGTH)[0] for each in maps]
    return np.array([each.baseline_kw for each in maps]), np.nan_to_num(np.array(offered_kw))


def _asked_kw(baselines_kw: Floats, usual_kw: float) -> float:
    """Of the fleet's baseline, or of its usual load where PV and batteries hide that."""
    return round(ASKED_SHARE * max(usual_kw, float(np.nansum(baselines_kw.mean(axis=1)))), 4)


async def _choose_window(fleet: Fleet, hours: TimeGrid, usual_kw: float) -> TimeGrid:
    """Of the hours in which the sites report ample flexibility, the one with the highest load."""
    ranked = []
    for start in hours.times():
        window = TimeGrid.covering(start, start + _LENGTH, STEP)
        baselines_kw, offered_kw = await _reported_kw(fleet, window)
        cover = min(_AMPLE, float(offered_kw.sum()) / _asked_kw(baselines_kw, usual_kw))
        ranked.append((cover, float(np.nansum(baselines_kw)), window))
    return max(ranked, key=lambda each: each[:2])[2]


def _delivery(
    fleet: Fleet,
    twins: Twins,
    window: TimeGrid,
    baseline_kw: Floats,
    energies_kwh: tuple[float, float, float],
) -> Delivery:
    without_kw = twins.grid_kw(window)
    true_kwh = (
        without_kw.values - total_grid_kw(fleet.members, window).values
    ).sum() * window.step_h
    requested_kwh, confirmed_kwh, measured_kwh = map(float, energies_kwh)
    baseline = Series(window, baseline_kw)
    return Delivery(
        requested_kwh, confirmed_kwh, measured_kwh, float(true_kwh), baseline, without_kw
    )
