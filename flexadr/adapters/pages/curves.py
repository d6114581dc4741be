"""Series as SVG paths in a square of 1000 by 1000."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats, TimeGrid

SIDE = 1000
MAX_COLUMNS = 1000


@dataclass(frozen=True, slots=True)
class Frame:
    """The times and values at the edges of a plot."""

    start: datetime
    end: datetime
    low: float
    high: float

    def share(self, moment: datetime) -> float:
        return (moment - self.start) / (self.end - self.start)

    def edges(self, grid: TimeGrid) -> Floats:
        return SIDE * np.linspace(self.share(grid.start), self.share(grid.end), grid.count + 1)

    def heights(self, values: Floats) -> Floats:
        finite = np.where(np.isfinite(values), values, np.nan)
        return SIDE * (self.high - finite) / (self.high - self.low)


def line_path(series: Series, frame: Frame, smooth: bool) -> str:
    """A long series is drawn through the least and the most of each column, so no peak is lost."""
    heights = frame.heights(series.values)
    edges, least, most = _columns(frame.edges(series.grid), heights, heights)
    if len(least) < len(heights):
        middles = (edges[:-1] + edges[1:]) / 2
        edges = np.append(np.column_stack((edges[:-1], middles)), edges[-1])
        heights, smooth = np.column_stack((least, most)).ravel(), True
    return "".join(
        "M" + _points(*_outline(edges[first : last + 1], heights[first:last], smooth))
        for first, last in _runs(np.isfinite(heights))
    )


def band_path(low: Series, high: Series, frame: Frame, smooth: bool) -> str:
    edges, tops, bottoms = _columns(
        frame.edges(low.grid), frame.heights(high.on(low.grid)), frame.heights(low.values)
    )
    areas = []
    for first, last in _runs(np.isfinite(tops + bottoms)):
        xs, upper = _outline(edges[first : last + 1], tops[first:last], smooth)
        _, lower = _outline(edges[first : last + 1], bottoms[first:last], smooth)
        areas.append(f"M{_points(xs, upper)} {_points(xs[::-1], lower[::-1])}Z")
    return "".join(areas)


def _columns(edges: Floats, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """At most `MAX_COLUMNS` steps: their edges, the least of `first` and the most of `second`."""
    if len(first) <= MAX_COLUMNS:
        return edges, first, second
    starts = np.arange(0, len(first), -(-len(first) // MAX_COLUMNS))
    kept_edges = np.append(edges[starts], edges[-1])
    return kept_edges, np.fmin.reduceat(first, starts), np.fmax.reduceat(second, starts)


def _runs(known: Bools) -> Iterator[tuple[int, int]]:
    changes = np.flatnonzero(np.diff(known, prepend=False, append=False)).tolist()
    return zip(changes[::2], changes[1::2], strict=True)


def _outline(edges: Floats, heights: Floats, smooth: bool) -> tuple[Floats, Floats]:
    if smooth and len(heights) > 1:
        return (edges[:-1] + edges[1:]) / 2, heights
    return np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)


def _points(xs: Floats, ys: Floats) -> str:
    return " ".join(f"{round(x, 1):g},{y:.0f}" for x, y in zip(xs, ys, strict=True))
