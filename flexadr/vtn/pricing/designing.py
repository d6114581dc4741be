"""From a group's function and what the operator wants, to a design that can be previewed."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, format_duration
from flexadr.flexibility.response.design import USUAL_CAUTION, USUAL_WEIGHT, Aim, design_prices
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict
from flexadr.flexibility.response.record import STATEMENTS, from_json
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.pricing.records import PriceDesign, PricedGroup
from flexadr.vtn.services.audiences import new_id

LONGEST_EVENT, FARTHEST_START = 2 * DAY, 7 * DAY
_WATCHED_AROUND = 12 * HOUR
_NOTICEABLE_SHARE = 0.1


@dataclass(frozen=True, slots=True)
class Wanted:
    """A target or a limit. Lists fill the event in equal steps."""

    start: datetime
    duration: timedelta
    target_kw: list[float] | None = None
    limit_kw: float | None = None
    baseline_kw: list[float] | None = None
    outdoor_c: float | None = None
    weight: float = USUAL_WEIGHT
    caution: float = USUAL_CAUTION


def function_in_use(group: PricedGroup) -> tuple[FlexibilityFunction, str]:
    """With "learnt" or "given". Raises `ConflictError` if neither shows a response."""
    learning, why = group.learning, group.learning.remark or "It has not been fitted yet."
    for text, origin in ((learning.function, "learnt"), (group.given, "given")):
        if text and (function := from_json(text)).verdict is Verdict.RESPONDS:
            return function, origin
    if learning.function:
        why = STATEMENTS[from_json(learning.function).verdict]
    raise ConflictError(
        f"the group {group.name!r} has no known response to design with. {why} Send it varied "
        "prices for some weeks, or give it a function with `flexadr response on --function`"
    )


def event_grid(start: datetime, duration: timedelta, step: timedelta, now: datetime) -> TimeGrid:
    if (
        not now <= start <= now + FARTHEST_START
        or start.minute % 15
        or start.second
        or start.microsecond
    ):
        raise FieldError("start", "must be on a quarter of an hour, within the next 7 days")
    if not step <= duration <= LONGEST_EVENT or duration % step:
        raise FieldError("duration", f"must be whole steps of {format_duration(step)}, up to 2d")
    return TimeGrid(start, step, duration // step)


def watched_grid(event: TimeGrid, now: datetime) -> TimeGrid:
    """The event, and the time around it where a new peak would arise."""
    before = min(_WATCHED_AROUND, event.start - now) // event.step
    return TimeGrid.covering(event.time(-before), event.end + _WATCHED_AROUND, event.step)


def make_design(
    group: PricedGroup, wanted: Wanted, grid: TimeGrid, baseline_kw: Floats, nominal: Floats
) -> PriceDesign:
    """`baseline_kw` and `nominal` are on the watched grid."""
    settings, (function, origin) = group.settings, function_in_use(group)
    if wanted.outdoor_c is not None:
        function = function.at(wanted.outdoor_c)
        if function.verdict is not Verdict.RESPONDS:
            raise ConflictError(f"at {wanted.outdoor_c:g} C the group has shown no response")
    function = function.in_steps_of(grid.step)
    event = slice(grid.index(wanted.start), grid.index(wanted.start + wanted.duration))
    target_kw, baseline_kw = np.full(grid.count, np.nan), baseline_kw.copy()
    for field, values in (("target_kw", target_kw), ("baseline_kw", baseline_kw)):
        if (given := getattr(wanted, field)) is not None:
            if (count := event.stop - event.start) % len(given):
                raise FieldError(field, f"its values must divide the event's {count} steps evenly")
            values[event] = np.repeat(given, count // len(given))
    limit_kw = np.full(grid.count, np.nan if wanted.limit_kw is None else wanted.limit_kw)
    aim = Aim(baseline_kw, nominal, event, target_kw, limit_kw)
    bounds = (settings.min_price, settings.max_price)
    found = design_prices(function, aim, bounds, wanted.weight, wanted.caution)
    remarks = _remarks(function, aim, found.price, found.expected_kw)
    if origin == "given":
        remarks.append("It rests on the function that was given, not on the group's readings.")
    return PriceDesign(
        id=new_id("price"),
        group=group.name,
        start=grid.start,
        step_minutes=settings.step_minutes,
        first=event.start,
        end=event.stop,
        price=found.price.tolist(),
        nominal_price=nominal.tolist(),
        baseline_kw=baseline_kw.round(3).tolist(),
        expected_kw=found.expected_kw.round(3).tolist(),
        target_kw=[None if np.isnan(each) else each for each in target_kw.tolist()],
        limit_kw=wanted.limit_kw,
        miss_kw=round(float(found.miss_kw.max()), 3),
        remarks=remarks,
    )


def aim_of(design: PriceDesign) -> Aim:
    limit_kw = np.array([design.limit_kw] * len(design.price), np.float64)
    arrays = (np.array(design.baseline_kw), np.array(design.nominal_price))
    return Aim(
        *arrays, slice(design.first, design.end), np.array(design.target_kw, np.float64), limit_kw
    )


def _remarks(
    function: FlexibilityFunction, aim: Aim, price: Floats, expected_kw: Floats
) -> list[str]:
    remarks, change = [], price - aim.nominal
    if 0 < function.price_swing < np.ptp(change):
        remarks.append(
            f"Prices move by {np.ptp(change):.3g}, and the function has seen only "
            f"{function.price_swing:.3g}: expect less than it says."
        )
    early_kw = function.answer_kw(np.pad(change, (function.lead, 0)))[: function.lead]
    moved_kw = np.abs(expected_kw - aim.baseline_kw).max()
    if np.abs(early_kw).max(initial=0.0) > _NOTICEABLE_SHARE * moved_kw:
        remarks.append("The sites have less time to prepare than they usually take.")
    if (
        expected_kw.max()
        > np.nanmax(np.concatenate((aim.baseline_kw, aim.target_kw))) + 0.01 * moved_kw
    ):
        remarks.append("The expected peak is above the baseline's.")
    return remarks
