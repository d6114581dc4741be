"""One plant of a running site: what it takes, what a move gave, and what a move would give."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR
from flexadr.flexibility.schedule import DAY_MINUTES
from flexadr.flexibility.thermal.model import check_version
from flexadr.flexibility.thermal.plant_history import (
    LONGEST_MEMORY_H,
    PlantHistory,
    PlantSteps,
    bridged,
    earlier,
)
from flexadr.flexibility.thermal.plant_model import PlantModel, move_size_k
from flexadr.flexibility.thermal.reach import Reach, Uptake

VERSION = 1
LEAST_MOVES = 5  # in a direction, before anything is offered in it
_LEAST_FITTED = 24 * HOUR
_REFIT_EVERY = (DAY, 2 * DAY)  # in the first week, and later
_WEIGHED = 6 * HOUR  # the past that tells a drift from a response
_LIKE_DAYS = 14 * DAY
_USUAL_HOLD_H = 1.5
_CORRECTIONS = (0.4, 2.5)


@dataclass(frozen=True, slots=True, eq=False)
class PlantOutlook:
    """A plant as the planner sees it. A push is the power that a move would add in its first step
    if the plant had no limit; `most_push_kw` has it at the band's edge, and `most_kw` what that
    move does add."""

    grid: TimeGrid
    own_kw: Floats
    most_push_kw: Mapping[Direction, Floats]
    most_kw: Mapping[Direction, Floats]
    uptake: Uptake

    @property
    def movable(self) -> Bools:
        return np.asarray(sum(self.most_push_kw.values()) > 0)


class PlantLearner:
    """Call `observe` after every step. It does no I/O and reads no clock.

    `settled` says for each minute of the week whether the plant is at work on its occupied
    setpoints. Only those times are modelled; the others are taken to be like earlier days.
    """

    def __init__(self, step: timedelta, settled: Bools) -> None:
        self.history, self._settled, self._step_h = PlantHistory(step), settled, step / HOUR
        self.reaches: dict[Direction, Reach] = {}
        self._model: PlantModel | None = None
        self._fitted_at = EPOCH
        self._drift_kw = 0.0
        self._lately_kw = (np.empty(0), np.empty(0))  # the power with no move, and the response

    def observe(self, start: datetime, means: Mapping[str, float]) -> float:
        """The step from `start`, by the names of `PlantSteps`. Returns the power that moved
        setpoints added to it, by the meter and the model together; NaN if that is not known."""
        self.history.add(start, means)
        is_new = len(self.history.steps.minute) * self.history.step < 7 * DAY
        if abs(self.history.end - self._fitted_at) >= _REFIT_EVERY[0 if is_new else 1]:
            self.refit()
        if self._model is None or not self._is_settled(self.history.steps.minute[-1:]).any():
            self._drift_kw, self._lately_kw = 0.0, (np.empty(0), np.empty(0))
            return np.nan
        count = _WEIGHED // self.history.step
        steps = self.history.steps.last(count + round(LONGEST_MEMORY_H / self._step_h))
        own_kw, response_kw, errors_kw = self._explained(self._model, steps, count)
        size_k = move_size_k(steps, self._step_h)[-count:]
        drift_kw, missed_kw = self._model.noise.split(errors_kw, size_k)
        self._drift_kw = float(drift_kw[-1])
        self._lately_kw = (own_kw + drift_kw, response_kw + missed_kw)
        return float(self._lately_kw[1][-1])

    def moves(self, direction: Direction) -> int:
        """How many are on record, of tests and events alike, in which the power was known."""
        steps = self.history.steps
        moved = ((direction.sign * steps.push_k > 0) & self._usable(steps)).astype(np.float64)
        return int((moved > earlier(moved)).sum())

    def is_busy(self) -> bool:
        """Whether the plant took about its usual power, or more, in the last step."""
        steps = self.history.steps
        usable = self._usable(steps)
        return bool(usable[-1:].any() and steps.power_kw[-1] > 0.7 * steps.power_kw[usable].mean())

    def refit(self) -> None:
        steps, self._fitted_at = self.history.steps, self.history.end
        usable = self._usable(steps)
        if usable.sum() * self.history.step < _LEAST_FITTED:
            self._model, self.reaches = None, {}
            return
        self._model = model = PlantModel.fit(steps, usable, self._step_h, self._model)
        own_kw, response_kw, errors_kw = self._explained(model, steps, len(usable))
        size_k, count = move_size_k(steps, self._step_h), _WEIGHED // self.history.step
        pushed = np.nan_to_num(steps.push_k) != 0
        for row in np.flatnonzero(pushed):
            past = slice(max(0, row + 1 - count), row + 1)
            response_kw[row] += model.noise.split(errors_kw[past], size_k[past])[1][-1]
        known_kw = (own_kw, np.where(usable, response_kw, np.nan))
        self.reaches = {
            direction: Reach.fit(direction, steps, known_kw, model.usual, self._step_h)
            for direction in Direction
            if self.moves(direction) >= LEAST_MOVES
        }

    def outlook(
        self, grid: TimeGrid, ahead: PlantSteps, room_k: Mapping[Direction, Floats]
    ) -> PlantOutlook:
        """`ahead` is the forecast on `grid`; `room_k` is how far the setpoints may then move."""
        own_kw, settled = self._like_earlier_days(ahead.minute), self._is_settled(ahead.minute)
        if (model := self._model) is not None and settled.any():
            steps = self.history.steps.last(round(LONGEST_MEMORY_H / self._step_h)).then(ahead)
            steps = steps._replace(push_k=np.zeros(len(steps.minute)))  # only the baseline counts
            rows = np.arange(len(steps.minute))[-grid.count :]
            drift_kw = self._drift_kw * model.noise.drift_kept ** np.arange(1, grid.count + 1)
            own_kw = np.where(settled, model.predict(steps, rows)[0] + drift_kw, own_kw)
        uptakes = [(each.uptake.quick, each.uptake.slow) for each in self.reaches.values()]
        uptake = Uptake(*np.mean(uptakes, axis=0).tolist()) if uptakes else Uptake()
        most_push_kw, most_kw = (dict.fromkeys(Direction, np.zeros(grid.count)) for _ in range(2))
        for direction, reach in self.reaches.items():
            edge_k = np.minimum(room_k[direction], reach.most_k) * settled
            held_k = edge_k / reach.uptake.ramp(_USUAL_HOLD_H, self._step_h)
            first_kw, held_kw = (
                reach.response_kw(each, own_kw, ahead.outdoor_c) for each in (edge_k, held_k)
            )
            if direction is Direction.DECREASE:
                first_kw, held_kw = (np.clip(own_kw, 0, each) for each in (first_kw, held_kw))
            most_kw[direction] = first_kw
            most_push_kw[direction] = held_kw * uptake.ramp(_USUAL_HOLD_H, self._step_h)
        return PlantOutlook(grid, own_kw, most_push_kw, most_kw, uptake)

    def push_k(self, wanted_kw: float, own_kw: float, outdoor_c: float) -> float:
        """The move that should add `wanted_kw` in the next step, given how the last ones did."""
        direction = Direction.INCREASE if wanted_kw > 0 else Direction.DECREASE
        if (reach := self.reaches.get(direction)) is None:
            return 0.0
        steps = self.history.steps.last(round(LONGEST_MEMORY_H / self._step_h))
        past_k = direction.sign * np.nan_to_num(steps.push_k)
        taken_k, correction = reach.uptake.taken_up(past_k, self._step_h), 1.0
        if count := min(len(self._lately_kw[0]), len(past_k)):
            then_kw, got_kw = (each[-count:] for each in self._lately_kw)
            effort_k = (past_k - taken_k[:-1])[-count:]
            then_c = bridged(steps.outdoor_c, outdoor_c)[-count:]
            weights = 0.4 ** np.arange(count)[::-1] * (past_k[-count:] > 0)
            expected_kw = weights @ reach.response_kw(effort_k, then_kw, then_c)
            faith_kw = 0.25 * abs(wanted_kw) + 1e-9
            ratio = (direction.sign * weights @ got_kw + faith_kw) / (abs(expected_kw) + faith_kw)
            correction = float(np.clip(ratio, *_CORRECTIONS))
        needed_k = reach.effort_k(abs(wanted_kw) / correction, own_kw, outdoor_c)
        return direction.sign * (needed_k + float(taken_k[-1]))

    def to_record(self) -> dict[str, Any]:
        """Its history, from which the rest is fitted again."""
        return {"version": VERSION, "history": self.history.to_record()}

    def restore(self, record: Mapping[str, Any]) -> None:
        check_version(record, VERSION, "record of a plant's learning")
        self.history.restore(record["history"])
        for _ in range(2):  # the second starts from the noise that the first has found
            self.refit()

    def _is_settled(self, minute: Floats) -> Bools:
        return self._settled[np.nan_to_num(minute).astype(np.int64)]

    def _usable(self, steps: PlantSteps) -> Bools:
        return self._is_settled(steps.minute) & np.isfinite(steps.minute + steps.power_kw)

    def _explained(
        self, model: PlantModel, steps: PlantSteps, count: int
    ) -> tuple[Floats, Floats, Floats]:
        """In the last `count` steps: the model's two parts, and what it leaves of the power."""
        own_kw, response_kw = model.predict(steps, np.arange(len(steps.minute))[-count:])
        errors_kw = steps.power_kw[-count:] - own_kw - response_kw
        return own_kw, response_kw, np.where(self._usable(steps)[-count:], errors_kw, np.nan)

    def _like_earlier_days(self, minute: Floats) -> Floats:
        """At that time on such a day; failing that, on any day; failing that, the latest power."""
        steps = self.history.steps.last(_LIKE_DAYS // self.history.step)
        known = np.isfinite(steps.minute + steps.power_kw)
        power_kw = steps.power_kw[known]
        found_kw = np.full(len(minute), power_kw[-1] if len(power_kw) else 0.0)
        day, of_day = np.divmod(
            np.append(steps.minute[known], minute).astype(np.int64), DAY_MINUTES
        )
        for slots in (of_day, of_day + DAY_MINUTES * np.maximum(day - 4, 0)):
            past, ahead = np.split(slots, [len(power_kw)])
            sums_kw, counts = (
                np.bincount(past, each, 3 * DAY_MINUTES)[ahead] for each in (power_kw, None)
            )
            found_kw = np.where(counts > 0, sums_kw / np.maximum(counts, 1), found_kw)
        return found_kw
