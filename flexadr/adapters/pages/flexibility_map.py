"""A flexibility map as a table and as a page."""

import math
from datetime import tzinfo

import numpy as np

from flexadr.adapters.pages.chart import Band, Chart, Colour, Line
from flexadr.adapters.pages.page import Block, Figure, Figures, Note, Table, render_page
from flexadr.core.flexmap import HOLDS, Direction, FlexibilityMap
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats
from flexadr.core.times import HOUR, format_duration

LEGEND = (
    "+ is more consumption and - less, in kW from the baseline, by how long it is held. Cost (per "
    "kWh) and rebound are those of the 1 h hold. Entries are alternatives: one voids the rest."
)
_SIGNS = {Direction.INCREASE: "+", Direction.DECREASE: "-"}
_COLOURS = {Direction.INCREASE: Colour.ORANGE, Direction.DECREASE: Colour.BLUE}
_HOLD_COLOURS = (Colour.SKY, Colour.BLUE, Colour.GREEN, Colour.PURPLE)


def map_table(flexibility: FlexibilityMap, zone: tzinfo) -> Table:
    """A row for each start period; a dash where nothing is known."""
    starts = [start.isoformat(" ", "minutes") for start in flexibility.grid.times(zone)]
    columns = {"start": starts, "baseline": _cells(flexibility.baseline_kw, 2)}
    for direction, sign in _SIGNS.items():
        offers = flexibility.offers(direction)
        for hold, power_kw in zip(HOLDS, offers.power_kw.T, strict=True):
            columns[sign + format_duration(hold)] = _cells(power_kw, 2)
        columns[f"{sign}cost"] = _cells(offers.cost_per_kwh, 3)
        columns[f"{sign}part"] = ["yes" if each else "no" for each in offers.partial]
        columns[f"{sign}back kWh"] = _cells(offers.rebound_kwh, 1)
        columns[f"{sign}in h"] = _cells(offers.rebound_h, 2)
    return Table(list(columns), list(zip(*columns.values(), strict=True)), "Every entry", True)


def _cells(values: Floats, digits: int) -> list[str]:
    return [f"{value:z.{digits}f}" if math.isfinite(value) else "-" for value in values.tolist()]


def map_page(flexibility: FlexibilityMap, site: str, estimator: str, zone: tzinfo) -> str:
    """A self-contained HTML document."""
    grid, baseline_kw = flexibility.grid, flexibility.baseline_kw
    baseline = Series(grid, baseline_kw)
    figures, bands, by_hold, costs, rebounds = [], [], [], [], []
    for direction, colour in _COLOURS.items():
        offers, name = flexibility.offers(direction), direction.value.capitalize()
        hour_kw = offers.power_held_kw(HOUR)
        first_kw, most_kw = _cells(np.array([hour_kw[0], np.nan_to_num(hour_kw).max()]), 1)
        figures.append(Figure(f"{name} in the first hour", first_kw, "kW", f"at best {most_kw} kW"))
        reach = Series(grid, baseline_kw + direction.sign * hour_kw)
        low, high = (baseline, reach)[:: direction.sign]
        bands.append(Band(f"{name} for 1 h", low, high, colour))
        lines = [
            Line(format_duration(hold), Series(grid, power_kw), hold_colour)
            for hold, power_kw, hold_colour in zip(
                HOLDS, offers.power_kw.T, _HOLD_COLOURS, strict=True
            )
        ]
        by_hold.append(Chart(f"{name}, by hold", "kW", lines, zone=zone, from_zero=True))
        offered = np.where(offers.power_kw[:, 0] > 0, 1.0, np.nan)
        costs.append(Line(name, Series(grid, offers.cost_per_kwh * offered), colour))
        rebounds.append(Line(name, Series(grid, offers.rebound_kwh * offered), colour))
    baseline_line = [Line("Baseline", baseline, Colour.INK)]
    blocks: list[Block] = [
        Figures(figures),
        Chart("Power from the grid", "kW", baseline_line, bands, zone=zone, from_zero=True),
        *by_hold,
        Chart("Cost of an activation", "per kWh", costs, zone=zone, from_zero=True),
        Chart("Rebound", "kWh", rebounds, zone=zone, from_zero=True),
        Note(LEGEND),
        map_table(flexibility, zone),
    ]
    subtitle = f"By the {estimator} estimator, before any discount for the site's record of error"
    return render_page(f"Flexibility of {site}", blocks, subtitle)
