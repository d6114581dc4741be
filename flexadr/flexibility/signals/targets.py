"""Signals that ask for something, as the planner's `Requests`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.flexibility.assets.storage import Storage
from flexadr.flexibility.assets.thermostats import Thermostats
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.signals.frozen import (
    FLEXIBLE,
    LEAST,
    METER,
    MOST,
    FrozenBaseline,
    power_of,
    stored_in,
)
from flexadr.flexibility.signals.prices import demand_charge_per_kw
from flexadr.flexibility.signals.reach import assets_reached
from flexadr.flexibility.site import Site

Kind = SignalKind
LIMITS = (Kind.IMPORT_LIMIT, Kind.EXPORT_LIMIT)
MAX_COMFORT_SHIFT_K = 4.0  # the VTN asks, and the building decides
_NOTHING_FROZEN = FrozenBaseline()
_ZERO_IS_NORMAL = (
    Kind.SIMPLE,
    Kind.DISPATCH_LEVEL,
    Kind.BID_LOAD,
    Kind.BID_ENERGY,
    Kind.CONTROL_LEVEL_OFFSET,
    Kind.CONTROL_PERCENT_OFFSET,
)


def asks(span: SignalSpan) -> bool:
    """Whether the span asks for something, where others inform or mean normal operation."""
    return span.kind in _EFFECTS and not (span.value == 0 and span.kind in _ZERO_IS_NORMAL)


def asks_for_change(span: SignalSpan) -> bool:
    """As `asks`, but not for a limit: that protects the grid, so it has no baseline and no
    interlock stops it."""
    return asks(span) and span.kind not in LIMITS


def level_share(span: SignalSpan) -> float:
    """The part of what the site can do that a level asks for, negative for less; else 0."""
    return {Kind.SIMPLE: -span.value / 3, Kind.DISPATCH_LEVEL: span.value / 10}.get(span.kind, 0.0)


def requests_for(
    site: Site, grid: TimeGrid, spans: Sequence[SignalSpan], frozen: Mapping[str, FrozenBaseline]
) -> Requests:
    """`frozen` goes by event id. A relative signal asks nothing of steps that are not frozen."""
    asked = _Asked(grid.count)
    for span in filter(asks, spans):
        share = grid.overlap(span.start, span.end)
        if share.any():
            baseline = frozen.get(span.event_id, _NOTHING_FROZEN)
            _EFFECTS[span.kind](_Ask(site, grid, span, share, baseline), asked)
    return Requests(**asked.fields(), demand_charge_per_kw=demand_charge_per_kw(site, grid, spans))


@dataclass(frozen=True, slots=True)
class _Ask:
    """One span, with the share of each step that it covers."""

    site: Site
    grid: TimeGrid
    span: SignalSpan
    share: Floats
    baseline: FrozenBaseline

    def frozen(self, name: str) -> Floats:
        return self.baseline.on(name, self.grid)

    def where_covered(self, values: Floats | float) -> Floats:
        return np.where(self.share > 0, values, np.nan)


class _Asked:
    """The arrays of `Requests`, by field and asset, as spans add to them."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._arrays: dict[tuple[str, str], Floats] = {}

    def array(self, field: str, asset: str = "") -> Floats:
        return self._arrays.setdefault((field, asset), np.full(self._count, np.nan))

    def move(self, field: str, ask: _Ask, base: Floats, change: Floats | float) -> None:
        """Ask for `base` plus `change`; in a step that is partly covered, that part of it."""
        asked = self.array(field)
        moved = np.where(np.isnan(asked), base, asked) + ask.share * change
        np.copyto(asked, moved, where=(ask.share > 0) & np.isfinite(moved))

    def tighten(self, field: str, values: Floats, asset: str = "") -> None:
        np.fmin(self.array(field, asset), values, out=self.array(field, asset))

    def put(self, field: str, values: Floats, asset: str = "") -> None:
        np.copyto(self.array(field, asset), values, where=np.isfinite(values))

    def fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for (field, asset), values in self._arrays.items():
            if np.isnan(values).all():
                continue
            if asset:
                fields.setdefault(field, {})[asset] = values
            else:
                fields[field] = values
        # A level or a bid that comes with an exact target only restates it.
        exact = np.isfinite(self.array("meter_kw")) | np.isfinite(self.array("flexible_kw"))
        for bound in {"flexible_min_kw", "flexible_max_kw"} & fields.keys():
            fields[bound] = np.where(exact, np.nan, fields[bound])
        return fields


def _setpoint(ask: _Ask, asked: _Asked) -> None:
    base_kw = np.nan_to_num(ask.frozen(METER), nan=ask.span.value)
    asked.move("meter_kw", ask, base_kw, ask.span.value - base_kw)


def _multiplier(ask: _Ask, asked: _Asked) -> None:
    base_kw = ask.frozen(METER)
    asked.move("meter_kw", ask, base_kw, (ask.span.value - 1) * base_kw)


def _delta(ask: _Ask, asked: _Asked) -> None:
    asked.move("flexible_kw", ask, ask.frozen(FLEXIBLE), ask.span.value)


def _level(ask: _Ask, asked: _Asked) -> None:
    share, base_kw = level_share(ask.span), ask.frozen(FLEXIBLE)
    field, edge = ("flexible_max_kw", LEAST) if share < 0 else ("flexible_min_kw", MOST)
    asked.move(field, ask, base_kw, abs(share) * (ask.frozen(edge) - base_kw))


def _bid(ask: _Ask, asked: _Asked) -> None:
    span = ask.span
    shed_kw = span.value
    if span.kind is Kind.BID_ENERGY:
        shed_kw = 0.0 if span.end is None else span.value / ((span.end - span.start) / HOUR)
    field = "flexible_max_kw" if shed_kw >= 0 else "flexible_min_kw"
    asked.move(field, ask, ask.frozen(FLEXIBLE), -shed_kw)


def _limit(ask: _Ask, asked: _Asked) -> None:
    field = "import_limit_kw" if ask.span.kind is Kind.IMPORT_LIMIT else "export_limit_kw"
    asked.tighten(field, ask.where_covered(ask.span.value))


def _charge_state(ask: _Ask, asked: _Asked) -> None:
    """Due at the span's end, shared among the stores by capacity."""
    span, grid = ask.span, ask.grid
    due = (ask.share > 0) & (grid.overlap(span.start + HOUR, None) > 0)  # open-ended: in an hour
    if span.end is not None:
        due = np.arange(grid.count) == TimeGrid.covering(grid.start, span.end, grid.step).count - 1
    stores = [each for each in assets_reached(ask.site, span) if isinstance(each, Storage)]
    for store in stores:
        part = store.capacity_kwh / sum(each.capacity_kwh for each in stores)
        wanted_kwh: Floats | float = span.value * part
        if span.kind is Kind.CHARGE_STATE_MULTIPLIER:
            wanted_kwh = span.value * store.capacity_kwh
        elif span.kind is Kind.CHARGE_STATE_DELTA:
            wanted_kwh = ask.frozen(stored_in(store.name)) + wanted_kwh
        asked.put("stored_kwh", np.where(due, wanted_kwh, np.nan), store.name)


def _capacity(ask: _Ask, asked: _Asked) -> None:
    for asset in assets_reached(ask.site, ask.span):
        asked.tighten("cap_share", ask.where_covered(ask.span.value), asset.name)


def _percent_offset(ask: _Ask, asked: _Asked) -> None:
    # Peers send both -0.2 and -20 for a fifth less.
    offset = ask.span.value if abs(ask.span.value) <= 1 else ask.span.value / 100
    loads = assets_reached(ask.site, ask.span)
    usual_kw = [np.abs(ask.frozen(power_of(load.name))) for load in loads]
    if offset > 0:
        asked.move("flexible_min_kw", ask, ask.frozen(FLEXIBLE), offset * sum(usual_kw))
        return
    for load, load_kw in zip(loads, usual_kw, strict=True):
        share = max(0.0, 1 + offset) * load_kw / load.power_kw
        asked.tighten("cap_share", ask.where_covered(share), load.name)


def _thermostat(ask: _Ask, asked: _Asked) -> None:
    """Moves the band, so that its working edge lies at the setpoint or a kelvin a level away.

    For a plant under its own thermostats it is their setpoints that move.
    """
    span = ask.span
    for zone in assets_reached(ask.site, span):
        assert isinstance(zone, Zone | Thermostats)
        cools = zone.mode == "cool" or (zone.mode == "both" and ask.baseline.cools(zone.name))
        if span.kind is Kind.CONTROL_SETPOINT:
            edge_c = zone.setpoint_c if isinstance(zone, Thermostats) else zone.comfort_c[cools]
            shift_k = span.value - edge_c
        else:
            shift_k = span.value if cools else -span.value
        shift_k = min(max(shift_k, -MAX_COMFORT_SHIFT_K), MAX_COMFORT_SHIFT_K)
        asked.put("comfort_shift_k", ask.where_covered(shift_k), zone.name)


_EFFECTS: dict[SignalKind, Callable[[_Ask, _Asked], None]] = {
    Kind.SIMPLE: _level,
    Kind.DISPATCH_LEVEL: _level,
    Kind.DISPATCH: _delta,
    Kind.SETPOINT: _setpoint,
    Kind.DISPATCH_MULTIPLIER: _multiplier,
    Kind.BID_LOAD: _bid,
    Kind.BID_ENERGY: _bid,
    Kind.CHARGE_STATE: _charge_state,
    Kind.CHARGE_STATE_DELTA: _charge_state,
    Kind.CHARGE_STATE_MULTIPLIER: _charge_state,
    Kind.CONTROL_CAPACITY: _capacity,
    Kind.CONTROL_PERCENT_OFFSET: _percent_offset,
    Kind.CONTROL_LEVEL_OFFSET: _thermostat,
    Kind.CONTROL_SETPOINT: _thermostat,
    Kind.IMPORT_LIMIT: _limit,
    Kind.EXPORT_LIMIT: _limit,
}
