"""What a site was asked in an event, and what else it was asked around that time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.core.event import Event, Opt
from flexadr.core.series import Series
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.measurement.indicators.windows import Span
from flexadr.measurement.settlement.assess import MAX_EVENT
from flexadr.measurement.settlement.order import Order, OrderStep, is_tariff, order_of, ran_until
from flexadr.portfolio.share import Share
from flexadr.vtn.records import Recipient


@dataclass(frozen=True, slots=True)
class Promise:
    """`agreed_kw` is the nomination that a flexibility event froze."""

    order: Order
    opt: Opt | None
    agreed_kw: Series | None = None


def promise_of(event: Event, end: datetime, recipient: Recipient, committed_kw: float) -> Promise:
    """Where an event needs no answer, silence is taking part."""
    share = recipient.share
    if share is None:
        opt = recipient.opt or (None if event.response_required else Opt.IN)
        return Promise(order_of(recipient.own_event or event, end, committed_kw), opt)
    agreed_kw = Series(share.grid, np.array(share.baseline_kw))
    # A site that leaves half way is still settled for what it had confirmed until then.
    steps = _steps(share, share.confirmed_kw, min(end, share.until or end))
    opt = Opt.IN if steps else Opt.OUT if recipient.opt is Opt.OUT else None
    steps = steps or _steps(share, share.asked_kw, share.grid.end)
    span = {"start": steps[0].start, "end": steps[-1].end}
    return Promise(Order(**span, direction=share.direction, steps=steps), opt, agreed_kw)


def _steps(share: Share, powers_kw: Sequence[float], end: datetime) -> tuple[OrderStep, ...]:
    return tuple(
        OrderStep(start=start, end=min(start + share.step, end), kw=share.direction.sign * kw)
        for start, kw in zip(share.grid.times(), powers_kw, strict=True)
        if kw and start < end
    )


@dataclass(frozen=True, slots=True)
class Surroundings:
    """The events that a site did not opt out of, earliest first, including the one in hand."""

    events: Sequence[Event]

    def _interruptions(self) -> list[tuple[Event, Span]]:
        """A tariff or a standing order is the site's ordinary life, so its days stay in."""
        ends = ((each, ran_until(each)) for each in self.events if not is_tariff(each))
        return [
            (each, (each.start, end))
            for each, end in ends
            if end is not None and each.start < end <= each.start + MAX_EVENT
        ]

    def other_spans(self, own_id: str) -> list[Span]:
        return [span for each, span in self._interruptions() if each.id != own_id]

    def ceded(self, own: Event, order: Order) -> tuple[Span, ...]:
        """The overlapping events that rank higher."""
        return tuple(
            (start, end)
            for each, (start, end) in self._interruptions()
            if each.id != own.id and start < order.end and end > order.start
            if _rank(each) < _rank(own)
        )

    def signal(self, kind: SignalKind, currency: str, grid: TimeGrid) -> Series | None:
        """The prices or CO2 sent to the site, if any; where two overlap, the later event's."""
        units = ("kg/kWh", "/kWh", f"{currency}/kWh")
        values = np.full(grid.count, np.nan)
        for event in self.events:
            until = ran_until(event) or grid.end
            amounts, shares = np.zeros(grid.count), np.zeros(grid.count)
            for span in event.spans() if until > grid.start else ():
                if span.kind is kind and span.unit in units:
                    overlap = grid.overlap(span.start, min(span.end or until, until))
                    amounts, shares = amounts + overlap * span.value, shares + overlap
            values = np.where(shares > 1 - 1e-6, amounts / np.maximum(shares, 1e-6), values)
        return Series(grid, values) if np.isfinite(values).any() else None


def _rank(event: Event) -> tuple[object, ...]:
    """A real event before a test, one that names a power first, then by priority and start."""
    names_power = any(signal.unit == "kW" for signal in event.signals)
    return (event.test, not names_power, event.priority == 0, event.priority, event.start, event.id)
