"""Time charts, and their layout.

Positions are shares of the plot and only the curves are stretched, so text keeps its size on any
screen. Colours are classes of the style sheet: a chart needs no inline style.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from enum import StrEnum
from itertools import cycle

import numpy as np

from flexadr.adapters.pages.axes import Tick, time_ticks, value_axis
from flexadr.adapters.pages.curves import Frame, band_path, line_path
from flexadr.core.series import Series
from flexadr.core.times import HOUR

MAX_WINDOWS = 400
_CHARACTER_PERCENT = 2.2  # of a phone's plot width
_LABEL_LANES = 2


class Colour(StrEnum):
    """After Okabe and Ito's palette, which stays distinct under every kind of colour blindness."""

    BLUE = "blue"
    ORANGE = "orange"
    GREEN = "green"
    PURPLE = "purple"
    SKY = "sky"
    RED = "red"
    INK = "ink"
    GREY = "grey"


@dataclass(frozen=True, slots=True)
class Line:
    """Steps, or with `smooth` a line through the middle of each step. NaN leaves a gap."""

    label: str
    series: Series
    colour: Colour | None = None
    dashed: bool = False
    smooth: bool = False


@dataclass(frozen=True, slots=True)
class Band:
    """The area between two series. One without a label is not in the legend."""

    label: str
    low: Series
    high: Series
    colour: Colour = Colour.BLUE
    smooth: bool = False
    strong: bool = False


@dataclass(frozen=True, slots=True)
class Window:
    """A shaded time. Its label stands above it if there is room, else in the legend."""

    label: str
    start: datetime
    end: datetime
    colour: Colour = Colour.GREEN
    in_legend: bool = False


@dataclass(frozen=True, slots=True)
class Chart:
    """Series of one `unit` over their whole span, with times as on the clocks of `zone`.

    With `elapsed_from`, the marks are hours since then. `now` is marked by a line.
    """

    title: str
    unit: str
    lines: Sequence[Line]
    bands: Sequence[Band] = ()
    windows: Sequence[Window] = ()
    zone: tzinfo = UTC
    from_zero: bool = False
    elapsed_from: datetime | None = None
    now: datetime | None = None


@dataclass(frozen=True, slots=True)
class Shape:
    label: str
    classes: str
    path: str


@dataclass(frozen=True, slots=True)
class Shade:
    """A window in percent of the plot. `lane` is the row of its label, or -1 for no room."""

    label: str
    colour: str
    left: float
    width: float
    label_at: float
    lane: int


@dataclass(frozen=True, slots=True)
class Layout:
    """What the template draws. With nothing known, every list is empty."""

    lines: Sequence[Shape] = ()
    bands: Sequence[Shape] = ()
    shades: Sequence[Shade] = ()
    times: Sequence[Tick] = ()
    values: Sequence[Tick] = ()
    span: str = ""
    now_percent: float | None = None


def lay_out(chart: Chart) -> Layout:
    """The size of the result is bounded, however long the series are."""
    drawn = [line.series for line in chart.lines]
    drawn += [edge for band in chart.bands for edge in (band.low, band.high)]
    drawn = [series for series in drawn if series.grid.count]
    known = np.concatenate([[], *(each.values[np.isfinite(each.values)] for each in drawn)])
    if not known.size:
        return Layout()
    if chart.from_zero:
        known = np.append(known, 0.0)
    low, high, value_ticks = value_axis(float(known.min()), float(known.max()))
    start, end = min(each.grid.start for each in drawn), max(each.grid.end for each in drawn)
    frame = Frame(start, end, low, high)
    taken = {line.colour for line in chart.lines}
    spare = cycle([colour for colour in Colour if colour not in taken] or Colour)
    lines = [
        Shape(
            line.label,
            f"{line.colour or next(spare)}{' dashed' if line.dashed else ''}",
            line_path(line.series, frame, line.smooth),
        )
        for line in chart.lines
    ]
    bands = [
        Shape(
            band.label,
            f"{band.colour}{' strong' * band.strong}",
            band_path(band.low, band.high, frame, band.smooth),
        )
        for band in chart.bands
    ]
    times, span = _time_axis(chart, frame)
    now_percent = 100 * frame.share(chart.now) if chart.now and start <= chart.now <= end else None
    shades = _shades(chart.windows, frame)
    return Layout(lines, bands, shades, times, value_ticks, span, now_percent)


def _time_axis(chart: Chart, frame: Frame) -> tuple[list[Tick], str]:
    """The marks, and the words under them."""
    start, end = frame.start, frame.end
    ticks = time_ticks(start, end, chart.zone)
    if (origin := chart.elapsed_from) is not None:
        hours = ((start + (end - start) * (tick.percent / 100) - origin) / HOUR for tick in ticks)
        pairs = zip(ticks, hours, strict=True)
        return [replace(tick, label=f"{round(at_h, 2):zg} h") for tick, at_h in pairs], ""
    first, last = (f"{moment.astimezone(chart.zone):%Y-%m-%d %H:%M}" for moment in (start, end))
    return ticks, f"{first} to {last}, {chart.zone}"


def _shades(windows: Sequence[Window], frame: Frame) -> list[Shade]:
    shown = [each for each in windows if each.start < frame.end and each.end > frame.start]
    longest = sorted(shown, key=lambda each: each.start - each.end)[:MAX_WINDOWS]
    free_from = [0.0] * _LABEL_LANES
    shades = []
    for window in sorted(longest, key=lambda each: each.start):
        left = 100 * max(0.0, frame.share(window.start))
        width = max(0.1, 100 * min(1.0, frame.share(window.end)) - left)
        half = _CHARACTER_PERCENT * (len(window.label) + 1) / 2
        middle = min(max(left + width / 2, half), 100 - half)
        lane = next((row for row, free in enumerate(free_from) if free <= middle - half), -1)
        lane = -1 if window.in_legend else lane
        if lane >= 0:
            free_from[lane] = middle + half
        shades.append(Shade(window.label, window.colour, left, width, middle, lane))
    return shades
