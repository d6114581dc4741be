"""Signals that inform a plan and ask for nothing: prices, demand charges and CO2."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.site import Site

Kind = SignalKind
DEMAND_CHARGES = (Kind.DEMAND_CHARGE, Kind.DEMAND_CHARGE_MULTIPLIER, Kind.DEMAND_CHARGE_RELATIVE)


def priced(site: Site, forecast: Forecast, spans: Sequence[SignalSpan]) -> Forecast:
    """The forecast with the signals' prices and CO2 in place of its own and the tariff's."""
    grid, usual = forecast.grid, site.resolve(forecast)
    # Where both are sent, the electricity price is the more specific and so comes last.
    price = _replaced(usual.price, grid, spans, Kind.ENERGY_PRICE)
    price = _replaced(price, grid, spans, Kind.PRICE)
    ones, zeros = np.ones(grid.count), np.zeros(grid.count)
    for kind in (Kind.ENERGY_PRICE_MULTIPLIER, Kind.PRICE_MULTIPLIER):
        price = price * _replaced(ones, grid, spans, kind)
    for kind in (Kind.ENERGY_PRICE_RELATIVE, Kind.PRICE_RELATIVE):
        price = price + _replaced(zeros, grid, spans, kind)
    # A bid pays for each kWh less at the meter, whichever way the power flows.
    reward = _replaced(zeros, grid, spans, Kind.BID_PRICE)
    export_price = _replaced(usual.export_price, grid, spans, Kind.EXPORT_PRICE)
    co2_kg_kwh = _replaced(usual.co2_kg_kwh, grid, spans, Kind.CO2)
    return replace(
        forecast, price=price + reward, export_price=export_price + reward, co2_kg_kwh=co2_kg_kwh
    )


def demand_charge_per_kw(site: Site, grid: TimeGrid, spans: Sequence[SignalSpan]) -> Floats | None:
    """The tariff's demand charge as the signals change it; None if they leave it alone."""
    if not any(span.kind in DEMAND_CHARGES for span in spans):
        return None
    absolute, multiplier, relative = DEMAND_CHARGES
    charge = _replaced(np.full(grid.count, site.tariff.demand_charge_per_kw), grid, spans, absolute)
    charge *= _replaced(np.ones(grid.count), grid, spans, multiplier)
    return charge + _replaced(np.zeros(grid.count), grid, spans, relative)


def _replaced(usual: Floats, grid: TimeGrid, spans: Sequence[SignalSpan], kind: Kind) -> Floats:
    """Time-weighted where a span covers part of a step. Spans of one kind never overlap."""
    result = usual.copy()
    for span in spans:
        if span.kind is kind:
            result += grid.overlap(span.start, span.end) * (span.value - usual)
    return result
