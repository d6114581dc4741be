"""The console's charts, from what the services give."""

from datetime import datetime, timedelta, tzinfo
from itertools import accumulate
from math import gcd

import numpy as np

from flexadr.adapters.pages import Band, Chart, Colour, Line, Window
from flexadr.core.event import Event
from flexadr.core.flexmap import FlexibilityMap
from flexadr.core.series import Series
from flexadr.core.signal import Signal
from flexadr.core.timegrid import TimeGrid, steps_over
from flexadr.core.times import HOUR
from flexadr.vtn.console.wording import signal_name, signal_unit
from flexadr.vtn.oversight.outlook import Outlook
from flexadr.vtn.oversight.preview import Expectation
from flexadr.vtn.oversight.progress import Progress
from flexadr.vtn.trading.records import Trade

_MAX_STEPS = 2000
_SECOND = timedelta(seconds=1)


def _part(series: Series, start: datetime, end: datetime) -> Series:
    grid = steps_over(series.grid, start, end)
    return Series(grid, series.on(grid))


def _known(*lines: Line) -> list[Line]:
    return [line for line in lines if np.isfinite(line.series.values).any()]


def load_chart(
    title: str,
    load_kw: Series,
    baseline_kw: Series,
    windows: list[Window],
    zone: tzinfo,
    now: datetime,
    *others: Line,
) -> Chart:
    lines = _known(
        Line("Baseline", baseline_kw, Colour.SKY, dashed=True),
        *others,
        Line("Metered load", load_kw, Colour.GREEN),
    )
    return Chart(title, "kW", lines, (), windows, zone, from_zero=True, now=now)


def event_window(event: Event, now: datetime) -> Window:
    end = event.end or max(now, event.start) + 24 * HOUR
    if event.cancelled and event.modified_at:
        end = max(event.start, min(end, event.modified_at))
    return Window("Event", event.start, end, Colour.PURPLE, in_legend=True)


def fleet_load(outlook: Outlook, windows: list[Window], zone: tzinfo, now: datetime) -> Chart:
    load_kw, baseline_kw = (
        _part(outlook.steps.series(each), outlook.steps.start, now + 6 * HOUR)
        for each in (outlook.load_kw, outlook.baseline_kw)
    )
    return load_chart("Load against baseline", load_kw, baseline_kw, windows, zone, now)


def fleet_flexibility(outlook: Outlook, zone: tzinfo) -> Chart:
    more, less = (outlook.steps.series(each) for each in (outlook.increase_kw, outlook.decrease_kw))
    more, less = (_part(each, outlook.as_of, each.grid.end) for each in (more, less))
    less, zero = Series(less.grid, -less.values), Series(less.grid, np.zeros(less.grid.count))
    lines = _known(
        Line("Can take more", more, Colour.ORANGE), Line("Can take less", less, Colour.BLUE)
    )
    bands = [Band("", zero, more, Colour.ORANGE), Band("", less, zero, Colour.BLUE)]
    return Chart("Flexibility, next 24 hours", "kW", lines, bands if lines else (), zone=zone)


def site_flexibility(flexibility: FlexibilityMap, zone: tzinfo) -> Chart:
    """The baseline, with what can be held for a quarter of an hour and for an hour around it."""
    grid, bands = flexibility.grid, []
    baseline = Series(grid, flexibility.baseline_kw)
    middle_kw = baseline.values if np.isfinite(baseline.values).any() else np.zeros(grid.count)
    sides = (
        ("More", flexibility.increase, 1, Colour.ORANGE),
        ("Less", flexibility.decrease, -1, Colour.BLUE),
    )
    for name, offers, sign, colour in sides:
        for column, hold, strong in ((0, "15 min", False), (1, "1 h", True)):
            if np.isfinite(reach_kw := middle_kw + sign * offers.power_kw[:, column]).any():
                low, high = (Series(grid, middle_kw), Series(grid, reach_kw))[::sign]
                bands.append(Band(f"{name} for {hold}", low, high, colour, strong=strong))
    lines = _known(Line("Baseline", baseline, Colour.INK))
    return Chart("Flexibility map, next 24 hours", "kW", lines, bands, zone=zone, from_zero=True)


def delivery_chart(progress: Progress, event: Event, zone: tzinfo, now: datetime) -> Chart:
    load_kw, baseline_kw, target_kw = map(
        progress.steps.series, (progress.load_kw, progress.baseline_kw, progress.target_kw)
    )
    window, target = event_window(event, now), Line("Target", target_kw, Colour.ORANGE)
    windows = [window] if window.start < window.end else []
    return load_chart("Delivery at the meters", load_kw, baseline_kw, windows, zone, now, target)


def expectation_chart(expectation: Expectation, zone: tzinfo) -> Chart:
    lines = _known(
        Line(
            "Baseline", expectation.steps.series(expectation.baseline_kw), Colour.SKY, dashed=True
        ),
        Line("Expected load", expectation.steps.series(expectation.expected_kw), Colour.GREEN),
    )
    return Chart("Expected at the meters", "kW", lines, zone=zone, from_zero=True)


def signal_chart(signal: Signal, start: datetime, zone: tzinfo, now: datetime) -> Chart:
    """An open-ended last value is drawn until an hour from now."""
    lengths_s = [each.duration // _SECOND for each in signal.intervals if each.duration]
    if len(lengths_s) < len(signal.intervals):
        lengths_s.append(3600 * (1 + max(0, (now - start) // _SECOND - sum(lengths_s)) // 3600))
    step_s = max(1, gcd(*lengths_s), -(-sum(lengths_s) // _MAX_STEPS))
    grid = TimeGrid(start, step_s * _SECOND, max(1, sum(lengths_s) // step_s))
    steps = np.searchsorted(
        list(accumulate(lengths_s))[:-1], np.arange(grid.count) * step_s, "right"
    )
    series = Series(grid, np.array([each.value for each in signal.intervals], np.float64)[steps])
    name, unit = signal_name(signal), signal_unit(signal)
    lines = [Line(name, series, Colour.PURPLE)]
    return Chart(f"Signal: {name}", unit, lines, zone=zone, from_zero=True, now=now)


def trade_chart(trade: Trade, zone: tzinfo) -> Chart:
    grid = TimeGrid(trade.start, trade.isp_duration, len(trade.wanted_w))

    def in_kw(watts: dict[int, int]) -> Series:
        return Series(grid, np.array([watts.get(n, np.nan) for n in sorted(trade.wanted_w)]) / 1000)

    delivered = in_kw(trade.actual_w)
    if not trade.is_cap:
        delivered = Series(grid, delivered.values - in_kw(trade.baseline_w).values)
    lines = _known(
        Line("Requested", in_kw(trade.wanted_w), Colour.GREY, dashed=True),
        Line("Offered", in_kw(trade.options[0].power_w if trade.options else {}), Colour.SKY),
        Line("Ordered", in_kw(trade.ordered_w), Colour.ORANGE, dashed=True),
        Line("Metered", delivered, Colour.GREEN),
    )
    title = "Power at the congestion point" if trade.is_cap else "Change from the baseline"
    return Chart(title, "kW", lines, zone=zone, from_zero=True)
