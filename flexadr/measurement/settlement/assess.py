"""From a site's record and an event to a statement: the baseline is made here, and then kept."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid, steps_over
from flexadr.core.times import DAY, HOUR, floor_time
from flexadr.measurement.baselines import Baseline, Verdict, estimate_baseline
from flexadr.measurement.daytable import even_step
from flexadr.measurement.indicators.daily_hours import whole_days
from flexadr.measurement.indicators.sources import Sources
from flexadr.measurement.indicators.windows import Span
from flexadr.measurement.settlement.order import step_delivery
from flexadr.measurement.settlement.statement import BaselineRecord, Case, Inputs, Statement, settle
from flexadr.measurement.settlement.terms import Terms

MAX_EVENT = 6 * DAY


@dataclass(frozen=True, slots=True)
class Precedents:
    """What a baseline may know beside the site's own record.

    `other_events` may list the event itself. `agreed_kw` is a baseline that was frozen when the
    site made its promise; it replaces the terms' method within the event.
    """

    other_events: Sequence[Span] = ()
    excluded_days: Collection[date] = ()
    control_kw: Series | None = None
    nomination_kw: Series | None = None
    agreed_kw: Series | None = None


def assess(case: Case, sources: Sources, precedents: Precedents) -> Statement:
    """Too little history or data gives a statement that says so, not an error."""
    span = case.order.span
    days = days_of(span, case.terms, sources.zone)
    grid = _grid(sources.meter_kw.grid, days)
    meter_kw = sources.meter_kw.on(grid)
    baseline, obstacle = None, ""
    try:
        if span[1] - span[0] > MAX_EVENT:
            raise InputError(f"no baseline is made for an event of over {MAX_EVENT.days} days")
        if case.opt is not Opt.OUT:
            estimate = _estimate(sources.meter_kw, case, sources, precedents, days)
            baseline = _record(estimate, case, grid, meter_kw)
    except InputError as error:
        obstacle = str(error)
    if precedents.agreed_kw is not None and case.opt is not Opt.OUT:
        baseline, obstacle = _agreed(precedents.agreed_kw, baseline, case, grid), ""
    usual_days = [
        day for day in (baseline.days_used if baseline else ()) if _before(day, case, sources)
    ]
    usual_fuels_kw = [
        _fuel(fuel.kw, case, sources, precedents, days, grid) for fuel in sources.fuels
    ]
    neighbours = {
        other
        for other in precedents.other_events
        if other != span and other[0] < grid.end and other[1] > grid.start
    }
    inputs = Inputs(
        **dict(case),
        neighbours=tuple(sorted(neighbours)),
        observed=sources.on(grid, usual_days[-10:], usual_fuels_kw),
        baseline=baseline,
        obstacle=obstacle,
    )
    return settle(inputs)


def days_of(event: Span, terms: Terms, zone: tzinfo) -> Span:
    """The whole local days that a statement spans: the event's, and those of fixed windows."""
    shifts, none = terms.indicators.shifts, timedelta(0)
    end = min(event[1], event[0] + MAX_EVENT)
    return whole_days(event[0] - (shifts.before or none), end + (shifts.after or none), zone)


def _before(day: date, case: Case, sources: Sources) -> bool:
    return day < case.order.start.astimezone(sources.zone).date()


def _grid(meter: TimeGrid, days: Span) -> TimeGrid:
    """The meter's own steps, unless they are finer than a minute or do not divide an hour."""
    if meter.step < HOUR and (step := even_step(meter.step)) != meter.step:
        meter = TimeGrid(floor_time(meter.start, step), step, 0)
    return steps_over(TimeGrid(meter.start, min(meter.step, DAY), 0), *days)


def _estimate(
    load_kw: Series, case: Case, sources: Sources, precedents: Precedents, days: Span
) -> Baseline:
    return estimate_baseline(
        load_kw,
        case.order.span,
        sources.zone,
        method=case.terms.baseline.as_method(),
        cutoff=case.terms.baseline.cutoff,
        outdoor=sources.outdoor_c,
        other_events=precedents.other_events,
        country=sources.country,
        excluded_days=precedents.excluded_days,
        span=days,
        control=precedents.control_kw,
        nomination=precedents.nomination_kw,
    )


def _fuel(
    kw: Series, case: Case, sources: Sources, precedents: Precedents, days: Span, grid: TimeGrid
) -> Floats | None:
    """None leaves the figures that need this fuel without a value."""
    own = Precedents(precedents.other_events, precedents.excluded_days)
    try:
        return _estimate(kw, case, sources, own, days).series.on(grid)
    except InputError:
        return None


def _record(baseline: Baseline, case: Case, grid: TimeGrid, meter_kw: Floats) -> BaselineRecord:
    kw, low_kw, high_kw = (
        Series(baseline.grid, each).on(grid)
        for each in (baseline.kw, baseline.low_kw, baseline.high_kw)
    )
    steps = step_delivery(case.order, grid, kw, meter_kw)
    delivered_kw = steps.delivered_kw[(steps.share > 0) & np.isfinite(steps.delivered_kw)]
    mean_kw = float(delivered_kw.mean()) if delivered_kw.size else math.nan
    verdict = baseline.verdict(mean_kw)
    if mean_kw < 0:
        verdict = Verdict(False, "the load moved against the direction asked", "")
    findings, rise, rmse_kw = [], baseline.rise, baseline.back_test.rmse_kw
    if rise.suspicious:
        effect = "may have lifted" if rise.before_cutoff else "came too late to lift"
        findings.append(
            f"the load before the event was {rise.excess_kw:,.2f} kW above the usual, "
            f"which {effect} the baseline"
        )
    if not np.isfinite(high_kw).any() and not case.terms.indicators.shifts.is_fixed:
        findings.append("the baseline has no band, so shifted load cannot be told from its error")
    return BaselineRecord(
        method=baseline.method,
        kw=kw,
        low_kw=low_kw,
        high_kw=high_kw,
        days_used=baseline.days_used,
        known_until=baseline.known_until,
        tested_days=baseline.back_test.days,
        rmse_kw=round(rmse_kw, 6) if math.isfinite(rmse_kw) else None,
        significant=verdict.claimable,
        verdict="; ".join(filter(None, (verdict.reason, verdict.remedy))),
        suspicious=rise.suspicious and rise.before_cutoff,
        notes=baseline.notes,
        findings=tuple(findings),
    )


def _agreed(
    agreed_kw: Series, independent: BaselineRecord | None, case: Case, grid: TimeGrid
) -> BaselineRecord:
    """The independent baseline serves for the rest of the day, and as a check on the agreed one."""
    share = grid.overlap(*case.order.span)
    inside, unknown = share > 0, np.full(grid.count, np.nan)
    around = independent or BaselineRecord(method="", kw=unknown, low_kw=unknown, high_kw=unknown)
    kw = around.kw.copy()
    for index in np.flatnonzero(inside).tolist():
        start, end = (
            max(grid.time(index), case.order.start),
            min(grid.time(index + 1), case.order.end),
        )
        within_kw = agreed_kw.on(TimeGrid(start, end - start, 1))[0]
        outside_kw = kw[index] if np.isfinite(kw[index]) else within_kw
        kw[index] = share[index] * within_kw + (1 - share[index]) * outside_kw
    sign = case.order.direction.sign
    edge_kw = around.low_kw if sign > 0 else around.high_kw
    suspicious = bool(np.mean(sign * (edge_kw - kw)[inside]) > 0)
    finding = "without enough history, shifts and the nomination itself cannot be checked"
    if independent is not None:
        gap_kw = np.mean((kw - around.kw)[inside])
        side = "above" if gap_kw > 0 else "below"
        finding = (
            f"the nomination lies {abs(gap_kw):,.2f} kW {side} the baseline from the site's history"
            + (", outside its band and in the site's favour" if suspicious else "")
        )
    rest = f"; around the event, {around.method}" if independent else ""
    return BaselineRecord(
        method=f"the site's nomination, frozen when it was asked{rest}",
        kw=kw,
        low_kw=np.where(inside, np.nan, around.low_kw),
        high_kw=np.where(inside, np.nan, around.high_kw),
        days_used=around.days_used,
        verdict="the baseline was agreed beforehand",
        suspicious=suspicious,
        notes=around.notes,
        findings=(finding,),
    )
