"""One site's account of one event, computed from nothing but the inputs that it keeps."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from enum import StrEnum
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Bools, Floats
from flexadr.core.times import DAY, FIRST_YEAR, LAST_YEAR, format_duration
from flexadr.core.validation import describe_invalid
from flexadr.measurement.baselines.uncertainty import NORMAL_QUANTILE
from flexadr.measurement.indicators.event import event_indicators
from flexadr.measurement.indicators.indicator import Indicators
from flexadr.measurement.indicators.observed import Observed
from flexadr.measurement.indicators.stored import Stored, Values
from flexadr.measurement.indicators.windows import EventWindows, find_windows
from flexadr.measurement.settlement.order import Instant, Order, StepDelivery, step_delivery
from flexadr.measurement.settlement.payment import Delivery, Payment, measure, pay
from flexadr.measurement.settlement.terms import Terms

STATEMENT_FORMAT = 1
MAX_STEPS = 20_000

Spans = Annotated[tuple[tuple[Instant, Instant], ...], Field(max_length=MAX_STEPS)]


class Status(StrEnum):
    """Only a settled statement has a payment, and only if its terms have a rate."""

    SETTLED = "settled"
    OPTED_OUT = "opted-out"
    NOT_ACCEPTED = "not-accepted"
    TOO_FEW_READINGS = "too-few-readings"
    NO_BASELINE = "no-baseline"
    TEST = "test"


class BaselineRecord(Stored):
    """A baseline with its 90 % band, and how it came about.

    `significant` says whether the measured change stands out from the method's error on
    `tested_days` earlier days, and `verdict` says why. `notes` are about the method; `findings`
    are what the reader of a statement should know, such as why the baseline is `suspicious`.
    """

    method: str
    kw: Values
    low_kw: Values
    high_kw: Values
    days_used: tuple[date, ...] = ()
    known_until: Instant | None = None
    tested_days: int = 0
    rmse_kw: float | None = None
    significant: bool = True
    verdict: str = ""
    suspicious: bool = False
    notes: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()


class Case(Stored):
    """Who was asked what. `opt` is None for a site that never answered.

    `ceded` is time that another event has first claim to, so that nothing is paid twice.
    `remarks` become notes on the statement.
    """

    event_id: str = ""
    site: str = ""
    programme: str = ""
    order: Order
    opt: Opt | None = Opt.IN
    test: bool = False
    terms: Terms = Field(default_factory=Terms)
    ceded: Spans = ()
    remarks: tuple[str, ...] = ()


class Inputs(Case):
    """`observed` spans the event's local days, and `neighbours` are the other events on them.

    Where no baseline could be made, `baseline` is None and `obstacle` says why.
    """

    neighbours: Spans = ()
    observed: Observed
    baseline: BaselineRecord | None = None
    obstacle: str = ""

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        grid = self.observed.grid
        in_range = FIRST_YEAR - 1 <= grid.start.year <= LAST_YEAR and grid.step <= DAY
        if not (in_range and 1 <= grid.count <= MAX_STEPS):
            raise ValueError(f"a statement has 1 to {MAX_STEPS} steps of at most a day")
        if self.baseline is not None:
            self.observed.check_fit(self.baseline.kw, self.baseline.low_kw, self.baseline.high_kw)
        return self

    @property
    def baseline_kw(self) -> Floats:
        return self.baseline.kw if self.baseline else np.full(self.observed.grid.count, np.nan)

    def steps(self) -> StepDelivery:
        observed = self.observed
        found = step_delivery(self.order, observed.grid, self.baseline_kw, observed.meter_kw)
        return replace(found, share=found.share * self._own())

    def _own(self) -> Bools:
        own = np.ones(self.observed.grid.count, dtype=np.bool_)
        for span in self.ceded:
            own &= self.observed.grid.overlap(*span) == 0
        return own

    def direction(self) -> Direction:
        """For a setpoint it follows from the baseline."""
        steps = self.steps()
        lean_kw = np.nansum(steps.sign * steps.requested_kw)
        if not lean_kw:
            return self.order.direction
        return Direction.INCREASE if lean_kw > 0 else Direction.DECREASE

    def windows(self) -> EventWindows:
        against_kw = self.direction().sign * (self.baseline_kw - self.observed.meter_kw)
        high_kw = self.baseline.high_kw if self.baseline else self.baseline_kw
        error_kw = (high_kw - self.baseline_kw) / NORMAL_QUANTILE
        rule, grid = self.terms.indicators.shifts, self.observed.grid
        found = find_windows(grid, self.order.span, against_kw, error_kw, rule, self.neighbours)
        return replace(found, shed=found.shed & self._own())


class Outcome(Stored):
    """A statement without its inputs. `reason` explains any status but settled."""

    format: int = STATEMENT_FORMAT
    event_id: str
    site: str
    programme: str
    start: Instant
    end: Instant
    direction: Direction
    opt: Opt | None
    status: Status
    reason: str
    significant: bool | None
    suspicious: bool
    notes: tuple[str, ...]
    delivery: Delivery
    currency: str
    payment: Payment | None
    indicators: Indicators


class Statement(Outcome):
    inputs: Inputs


def settle(inputs: Inputs) -> Statement:
    """The same inputs always give the same statement."""
    order, observed, baseline = inputs.order, inputs.observed, inputs.baseline
    delivery = measure(inputs.steps(), observed.grid.step_h, order, inputs.terms)
    status, reason = _status(inputs, delivery)
    payment, cuts = None, list[str]()
    if status is Status.SETTLED and inputs.terms.moves_money:
        payment, cuts = pay(delivery, inputs.terms, baseline is not None and baseline.significant)
    indicators = {}
    if status is not Status.OPTED_OUT:
        net = float(payment.net) if payment else 0.0
        indicators = event_indicators(
            observed, inputs.baseline_kw, order.span, inputs.windows(), inputs.direction(), net
        )
    return Statement(
        event_id=inputs.event_id,
        site=inputs.site,
        programme=inputs.programme,
        start=order.start,
        end=order.end,
        direction=inputs.direction(),
        opt=inputs.opt,
        status=status,
        reason=reason,
        significant=baseline.significant if baseline else None,
        suspicious=baseline is not None and baseline.suspicious,
        notes=(*cuts, *_notes(inputs, delivery, status), *(baseline.findings if baseline else ())),
        delivery=delivery,
        currency=inputs.terms.currency,
        payment=payment,
        indicators=indicators,
        inputs=inputs,
    )


def _status(inputs: Inputs, delivery: Delivery) -> tuple[Status, str]:
    terms = inputs.terms
    if inputs.opt is Opt.OUT:
        return Status.OPTED_OUT, "the site opted out"
    share = inputs.observed.grid.overlap(*inputs.order.span)
    coverage = float(share @ np.isfinite(inputs.observed.meter_kw) / max(share.sum(), 1e-12))
    if inputs.baseline is not None:
        coverage = delivery.coverage
    if coverage == 0 or round(100 * coverage, 4) < terms.min_coverage_percent:
        return Status.TOO_FEW_READINGS, (
            f"readings cover {np.floor(100 * coverage):.0f} % of the event, "
            f"and the terms need {terms.min_coverage_percent:f} %"
        )
    if inputs.baseline is None:
        return Status.NO_BASELINE, inputs.obstacle
    if inputs.test:
        return Status.TEST, "a test event is measured, but not paid"
    if inputs.opt is None and terms.needs_opt_in:
        return Status.NOT_ACCEPTED, "the site never opted in, so it is measured, but not paid"
    return Status.SETTLED, ""


def _notes(inputs: Inputs, delivery: Delivery, status: Status) -> list[str]:
    grid, notes = inputs.observed.grid, list(inputs.remarks)
    if status is Status.SETTLED and delivery.coverage < 1:
        notes.append("intervals without a reading are neither paid nor penalised")
    if inputs.ceded:
        notes.append("time shared with an event that ranks higher is settled under that event")
    share = grid.overlap(*inputs.order.span)
    if delivery.delivered_kwh is not None and ((share > 1e-9) & (share < 1 - 1e-9)).any():
        notes.append(
            f"the event does not fit the meter's steps of {format_duration(grid.step)}; "
            "the whole change in each step that it touches counts"
        )
    return notes


def parse_statement(document: object) -> Statement:
    """A statement from parsed JSON. Raises `InputError`."""
    found = document.get("format") if isinstance(document, Mapping) else None
    if isinstance(found, int) and found > STATEMENT_FORMAT:
        raise InputError(f"the statement is of format {found}; upgrade flexadr to read it")
    try:
        return Statement.model_validate(document)
    except ValidationError as error:
        raise InputError(describe_invalid(error)) from None


def discrepancies(statement: Statement) -> list[str]:
    """The fields that come out otherwise when computed again from the statement's own inputs."""
    again = settle(statement.inputs)
    found = [
        name
        for name in Outcome.model_fields
        if name != "indicators" and getattr(statement, name) != getattr(again, name)
    ]
    for name in sorted(statement.indicators.keys() | again.indicators.keys()):
        figures = [each.indicators.get(name) for each in (statement, again)]
        pairs = np.array([(f.value, f.coverage) if f else (0, -1) for f in figures], dtype=float)
        if not np.allclose(pairs[0], pairs[1], 1e-9, 2e-6, equal_nan=True):  # last bits may differ
            found.append(f"indicators.{name}")
    return found
