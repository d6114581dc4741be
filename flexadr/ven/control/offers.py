"""What a site offers: its estimate, discounted by how its earlier word turned out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from flexadr.core.flexmap import Direction, FlexibilityMap
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.flexibility.estimators.error_record import ErrorRecord
from flexadr.flexibility.estimators.settings import EstimatorSettings, build_estimator
from flexadr.flexibility.estimators.situation import Situation
from flexadr.flexibility.signals.frozen import FLEXIBLE, METER, FrozenBaseline

_JUDGED_LEAD = 2 * HOUR  # the forecast error that counts is the one at a usual notice
_JUDGED_BY = {SignalKind.SETPOINT: METER, SignalKind.DISPATCH: FLEXIBLE}


@dataclass(slots=True)
class _Activation:
    """Sums over the steps of an event, of the distance from its baseline in kW."""

    start: datetime
    estimate: FlexibilityMap
    steps: int = 0
    promised_kw: float = 0.0
    delivered_kw: float = 0.0


class Offers:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self.record = ErrorRecord()
        self._estimate: FlexibilityMap | None = None
        self._activations: dict[str, _Activation] = {}
        self._expected_kw: dict[datetime, float] = {}

    def make(self, situation: Situation) -> FlexibilityMap:
        self._estimate = build_estimator(self._settings).estimate(situation)
        return self.record.discount(self._estimate, share=self._settings.offered_share)

    def expect(self, situation: Situation) -> None:
        """Keep the plan's view of the uncontrolled power, to be judged when its time has come."""
        plan = situation.plan
        step = _JUDGED_LEAD // plan.grid.step
        self._expected_kw = {t: kw for t, kw in self._expected_kw.items() if t >= plan.grid.start}
        self._expected_kw[plan.grid.time(step)] = float((plan.grid_kw - plan.flexible_kw)[step])

    def promise(self, event_id: str, spans: Sequence[SignalSpan]) -> None:
        starts = [span.start for span in spans if span.event_id == event_id]
        if starts and self._estimate is not None:
            self._activations.setdefault(event_id, _Activation(min(starts), self._estimate))

    def judge(
        self,
        step: TimeGrid,
        means: Mapping[str, float],
        spans: Sequence[SignalSpan],
        frozen: Mapping[str, FrozenBaseline],
    ) -> None:
        """Enter a step that has ended, with the spans and baselines that it was planned with."""
        if step.start in self._expected_kw and METER in means:
            uncontrolled_kw = means[METER] - means[FLEXIBLE]
            self.record = self.record.with_baseline(self._expected_kw[step.start], uncontrolled_kw)
        for span in spans:
            activation, column = self._activations.get(span.event_id), _JUDGED_BY.get(span.kind)
            if activation and column and step.overlap(span.start, span.end)[0] == 1:
                baseline_kw = frozen.get(span.event_id, FrozenBaseline()).on(column, step)[0]
                activation.steps += 1
                activation.promised_kw += span.value - (baseline_kw if column == METER else 0.0)
                activation.delivered_kw += means.get(column, np.nan) - baseline_kw
        running = {span.event_id for span in spans if span.end is None or span.end > step.end}
        for event_id in sorted(self._activations.keys() - running):
            self._close(self._activations.pop(event_id), step)

    def _close(self, activation: _Activation, step: TimeGrid) -> None:
        entry, steps = activation.estimate.grid.index(activation.start), activation.steps
        if not steps or not 0 <= entry < activation.estimate.grid.count:
            return
        direction = Direction.INCREASE if activation.promised_kw > 0 else Direction.DECREASE
        estimated_kw = activation.estimate.offers(direction).power_held_kw(steps * step.step)[entry]
        promised_kw = direction.sign * activation.promised_kw / steps
        delivered_kw = direction.sign * activation.delivered_kw / steps
        self.record = self.record.with_delivery(direction, estimated_kw, promised_kw, delivered_kw)

    def to_record(self) -> dict[str, object]:
        return self.record.to_record()

    def restore(self, record: Mapping[str, Any]) -> None:
        self.record = ErrorRecord.from_record(record)
