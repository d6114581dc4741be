"""What a site was asked to do, and how much of it the meter shows."""

from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, AwareDatetime, Field, model_validator

from flexadr.core.event import Event
from flexadr.core.flexmap import Direction
from flexadr.core.signal import INFORMING_KINDS, MAX_INTERVALS, MAX_MAGNITUDE, Signal, SignalKind
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.measurement.indicators.stored import Stored

TARIFF_LENGTH = 12 * HOUR


def _in_utc(moment: datetime) -> datetime:
    if not 1900 < moment.year < 3000:  # near the calendar's ends, arithmetic overflows
        raise ValueError(f"the year {moment.year} is out of range")
    return moment.astimezone(UTC)


Instant = Annotated[AwareDatetime, AfterValidator(_in_utc)]


class OrderKind(StrEnum):
    CHANGE = "change"  # from the baseline; negative takes less from the grid
    SETPOINT = "setpoint"
    IMPORT_LIMIT = "import-limit"
    EXPORT_LIMIT = "export-limit"


class OrderStep(Stored):
    start: Instant
    end: Instant
    kw: float = Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)


class Order(Stored):
    """Without `steps` no amount was promised, and any change in the `direction` counts."""

    start: Instant
    end: Instant
    direction: Direction = Direction.DECREASE
    kind: OrderKind = OrderKind.CHANGE
    steps: tuple[OrderStep, ...] = Field((), max_length=MAX_INTERVALS)

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        if self.end <= self.start:
            raise ValueError("an event must end after it starts")
        return self

    @classmethod
    def flat(cls, start: datetime, end: datetime, direction: Direction, kw: float | None) -> Self:
        """The same change throughout, of the size `kw` if one was promised."""
        steps = (OrderStep(start=start, end=end, kw=direction.sign * kw),) if kw else ()
        return cls(start=start, end=end, direction=direction, steps=steps)

    @property
    def span(self) -> tuple[datetime, datetime]:
        return self.start, self.end


@dataclass(frozen=True, slots=True, eq=False)
class StepDelivery:
    """Per step, positive in the direction asked. `share` is the part of it that the order covers.

    `sign` is 1 where more was asked for, -1 where less, and 0 outside the order.
    """

    share: Floats
    sign: Floats
    requested_kw: Floats
    delivered_kw: Floats


def step_delivery(
    order: Order, grid: TimeGrid, baseline_kw: Floats, meter_kw: Floats
) -> StepDelivery:
    """A step that the order covers in part is asked that part, and all its change counts.

    Where the baseline already keeps a limit nothing is requested, and only a breach counts.
    """
    share, level_kw = np.zeros(grid.count), np.zeros(grid.count)
    for step in order.steps:
        if step.kw or order.kind is not OrderKind.CHANGE:
            overlap = grid.overlap(step.start, min(step.end, order.end))
            share, level_kw = share + overlap, level_kw + overlap * step.kw
    if not order.steps:
        share = grid.overlap(order.start, order.end)
    if order.kind is OrderKind.EXPORT_LIMIT:
        level_kw = -level_kw
    change_kw = level_kw if order.kind is OrderKind.CHANGE else level_kw - share * baseline_kw
    sign = np.full(grid.count, float(order.direction.sign))
    if order.kind in (OrderKind.CHANGE, OrderKind.SETPOINT):
        sign = np.where(change_kw == 0, sign, np.sign(change_kw))
    sign = np.where(share > 0, sign, 0.0)
    asked_kw, moved_kw = sign * change_kw, sign * (meter_kw - baseline_kw)
    delivered_kw = np.where(asked_kw < 0, np.minimum(moved_kw - asked_kw, 0), moved_kw)
    return StepDelivery(share, sign, np.maximum(asked_kw, 0), delivered_kw)


_ORDER_KINDS = {
    SignalKind.SETPOINT: OrderKind.SETPOINT,
    SignalKind.DISPATCH: OrderKind.CHANGE,
    SignalKind.IMPORT_LIMIT: OrderKind.IMPORT_LIMIT,
    SignalKind.EXPORT_LIMIT: OrderKind.EXPORT_LIMIT,
}
# For each kind that can ask for more load: the value that asks for nothing, and which way is more.
_NEUTRAL = {
    SignalKind.PRICE: (0, -1),
    SignalKind.ENERGY_PRICE: (0, -1),
    SignalKind.PRICE_RELATIVE: (0, -1),
    SignalKind.ENERGY_PRICE_RELATIVE: (0, -1),
    SignalKind.PRICE_MULTIPLIER: (1, -1),
    SignalKind.ENERGY_PRICE_MULTIPLIER: (1, -1),
    SignalKind.DISPATCH: (0, 1),
    SignalKind.DISPATCH_MULTIPLIER: (1, 1),
    SignalKind.DISPATCH_LEVEL: (0, 1),
}


def ran_until(event: Event) -> datetime | None:
    """When the event ended or was cancelled; None while it has no end."""
    if not event.cancelled:
        return event.end
    stopped = max(event.start, event.modified_at or event.start)
    return min(stopped, event.end or stopped)


def is_tariff(event: Event) -> bool:
    """Prices or CO2 for half a day or more: a site's ordinary life, with nothing to settle."""
    informs = all(signal.kind in INFORMING_KINDS for signal in event.signals)
    return informs and (event.duration is None or event.duration >= TARIFF_LENGTH)


def order_of(event: Event, end: datetime, committed_kw: float | None = None) -> Order:
    """What the event asked until `end`. One that names no power asks for `committed_kw`."""
    for kind, order_kind in _ORDER_KINDS.items():
        for signal in event.signals:
            if signal.kind is kind and signal.unit == "kW":
                steps = tuple(
                    OrderStep(start=span.start, end=min(span.end or end, end), kw=span.value)
                    for span in Event(event.id, event.start, (signal,)).spans()
                    if span.start < end
                )
                way = Direction.INCREASE if kind is SignalKind.EXPORT_LIMIT else _way(signal)
                return Order(
                    start=event.start, end=end, direction=way, kind=order_kind, steps=steps
                )
    return Order.flat(event.start, end, _way(event.signals[0]), committed_kw)


def _way(signal: Signal) -> Direction:
    neutral, more = _NEUTRAL.get(signal.kind, (0, 0))
    lean = sum(
        (interval.value - neutral) * ((interval.duration or HOUR) / HOUR)
        for interval in signal.intervals
    )
    return Direction.INCREASE if more * lean > 0 else Direction.DECREASE
