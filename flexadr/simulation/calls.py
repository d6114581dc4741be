"""The demo's operator: one event of each kind, and what came of it."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.core.event import Opt
from flexadr.core.series import Series
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.simulation.fleet import POLL, Fleet, Twins, total_grid_kw
from flexadr.simulation.scenario import STEP, Scenario
from flexadr.vtn.errors import ConflictError

ASKED_SHARE = 0.25  # of the fleet's load
_LENGTH = HOUR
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


async def send_prices(fleet: Fleet, scenario: Scenario) -> str:
    """For the whole run and a day more, though a site plans only a day ahead."""
    grid = TimeGrid.covering(scenario.span.start, scenario.span.end + DAY, scenario.price.grid.step)
    signals = [
        Signal(
            kind,
            tuple(Interval(grid.step, round(value, 6)) for value in series.on(grid).tolist()),
            f"{scenario.currency}/kWh",
        )
        for kind, series in (
            (SignalKind.PRICE, scenario.price),
            (SignalKind.EXPORT_PRICE, scenario.export_price),
        )
    ]
    names = [member.name for member in fleet.members]
    return (await fleet.vtn.create_event(grid.start, signals, vens=names)).id


async def sites_in(fleet: Fleet, event_id: str) -> list[str]:
    responses = (await fleet.vtn.event(event_id)).responses
    return [name for name, opt in responses.items() if opt is Opt.IN]


async def dispatch(fleet: Fleet, hours: TimeGrid, usual_kw: float) -> Call:
    """Asks each site for a plain change, in proportion to its offer, half an hour ahead."""
    window = await _choose_window(fleet, hours, usual_kw)
    await fleet.run_to(window.start - 2 * POLL)
    baselines_kw, offered_kw = await _reported_kw(fleet, window)
    weights = offered_kw if offered_kw.any() else np.ones(len(offered_kw))
    asked_kw = np.round(_asked_kw(baselines_kw, usual_kw) * weights / weights.sum(), 4)
    twins, event_ids = fleet.twins(), []
    for member, kw in zip(fleet.members, asked_kw.tolist(), strict=True):
        signals = [Signal(SignalKind.DISPATCH, (Interval(_LENGTH, -kw),), "kW")]
        event = (
            await fleet.vtn.create_event(window.start, signals, vens=[member.name]) if kw else None
        )
        event_ids.append(event and event.id)
    await fleet.run_to(window.end + POLL)
    agreed = np.array(
        [bool(event_id and await sites_in(fleet, event_id)) for event_id in event_ids]
    )
    metered_kw = [
        [
            each.value
            for each in await fleet.vtn.readings(
                member.name, point="meter", start=window.start, end=window.end
            )
        ]
        for member in fleet.members
    ]
    measured_kwh = (baselines_kw - np.array(metered_kw, np.float64))[agreed].sum() * window.step_h
    energies_kwh = (asked_kw.sum() * (_LENGTH / HOUR), asked_kw[agreed].sum() * (_LENGTH / HOUR))
    delivery = _delivery(fleet, twins, window, baselines_kw, (*energies_kwh, measured_kwh))
    return Call("dispatch", window.start, window.end, int(agreed.sum()), delivery)


async def flexibility(fleet: Fleet, hours: TimeGrid, usual_kw: float) -> Call:
    """Gives the VTN only an amount and a window, an hour ahead."""
    window = await _choose_window(fleet, hours, usual_kw)
    await fleet.run_to(window.start - HOUR)
    baselines_kw, _ = await _reported_kw(fleet, window)
    twins, asked_kw = fleet.twins(), _asked_kw(baselines_kw, usual_kw)
    energies_kwh, agreed = (asked_kw * (_LENGTH / HOUR), 0.0, 0.0), []
    try:
        event = await fleet.vtn.request_flexibility(-asked_kw, window.start, _LENGTH)
    except ConflictError:  # no site offers anything, so nothing is confirmed
        await fleet.run_to(window.end)
    else:
        await fleet.run_to(window.end + POLL)
        agreed, found = await sites_in(fleet, event.id), (await fleet.vtn.event(event.id)).delivery
        assert found is not None
        energies_kwh = (found.requested_kwh, found.confirmed_kwh, found.measured_kwh or 0.0)
    delivery = _delivery(fleet, twins, window, baselines_kw, energies_kwh)
    return Call("flexibility", window.start, window.end, len(agreed), delivery)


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
    baselines_kw: Floats,
    energies_kwh: tuple[float, float, float],
) -> Delivery:
    without_kw = twins.grid_kw(window)
    true_kwh = (
        without_kw.values - total_grid_kw(fleet.members, window).values
    ).sum() * window.step_h
    requested_kwh, confirmed_kwh, measured_kwh = map(float, energies_kwh)
    baseline_kw = Series(window, baselines_kw.sum(axis=0))
    return Delivery(
        requested_kwh, confirmed_kwh, measured_kwh, float(true_kwh), baseline_kw, without_kw
    )
