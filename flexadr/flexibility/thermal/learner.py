"""One zone of a running site: its state now, its history, and when to learn from that."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from statistics import median, median_high
from typing import Any

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE, parse_time
from flexadr.flexibility.thermal.history import RANGES, ZoneHistory
from flexadr.flexibility.thermal.model import ThermalModel, ZoneState, check_version
from flexadr.flexibility.thermal.observer import Observer, run_through
from flexadr.flexibility.thermal.recorder import Recorder
from flexadr.flexibility.thermal.refit import Refit, RefitJob

VERSION = 1
_FIRST_REFIT = 3 * DAY
_REFIT_EVERY = (DAY, 4 * DAY)
_REFIT_WHEN_WRONG = 12 * HOUR
_OUTAGE = 2 * HOUR
_REPLAYED_H = 48
_TRIAL_H = 4  # the longest hold on offer
_TRIALS_A_DAY, _TRIALS_KEPT = 6, 48
_WRONG_K = (0.15, 1.0)
_WRONG_RATIO = 2.5
_SURPRISE_SIGMAS, _SURPRISE_K, _SPIKE_K = 4.0, 0.5, 5.0


class ZoneLearner:
    """Call `observe` every step, and refit when `refit_due`. It does no I/O and reads no clock.

    `rated_heat_kw` is the most heat or cooling that the plant delivers. Without a `model` it
    starts from the cautious one. History is kept at `step`, for four weeks.
    """

    def __init__(
        self, rated_heat_kw: float, model: ThermalModel | None = None, step: timedelta = 15 * MINUTE
    ) -> None:
        if not (0 < rated_heat_kw < math.inf and MINUTE <= step <= HOUR):
            raise InputError("learning needs a rated heat above 0 and a step of 1 to 60 minutes")
        self.rated_heat_kw = rated_heat_kw
        self.model = (model or ThermalModel.cautious(rated_heat_kw)).for_planning()
        self._recorder = Recorder(step)
        self._observer: Observer | None = None
        self._time = self._attempted_at = EPOCH
        self._reading = (EPOCH, math.nan)
        self._weather = (math.nan, 0.0)
        self._after_spike = False
        self._trial: tuple[Floats, float, float] | None = None  # estimate, hours, K2 h
        self._trial_errors_k: list[float] = []

    @property
    def has_state(self) -> bool:
        """False until the first indoor reading."""
        return self._observer is not None

    @property
    def state(self) -> ZoneState:
        """For the planner, with `model`. Raises `InputError` unless `has_state`."""
        if self._observer is None:
            raise InputError("the zone has had no indoor reading yet")
        return self._observer.state

    @property
    def error_k(self) -> float:
        """The last day's RMS error of running free for up to four hours; NaN until known."""
        recent = self._trial_errors_k[-_TRIALS_A_DAY:]
        return math.hypot(*recent) / math.sqrt(len(recent)) if recent else math.nan

    @property
    def gone_wrong(self) -> bool:
        """Half of the last day went badly. An open window spoils only a few hours."""
        errors_k = self._trial_errors_k
        earlier, recent = errors_k[:-_TRIALS_A_DAY], errors_k[-_TRIALS_A_DAY:]
        if len(recent) < _TRIALS_A_DAY:
            return False
        usual_k = median(earlier) if len(earlier) >= _TRIALS_A_DAY else math.inf
        return median_high(recent) > min(max(_WRONG_K[0], _WRONG_RATIO * usual_k), _WRONG_K[1])

    @property
    def refit_due(self) -> bool:
        """After three days, then ever less often up to every four; sooner if `gone_wrong`."""
        recorded = len(self._recorder.rows) * self._recorder.step
        waited = self._time - self._attempted_at
        if recorded < _FIRST_REFIT or waited < _REFIT_WHEN_WRONG:
            return False
        return self.gone_wrong or waited >= min(max(_REFIT_EVERY[0], recorded / 4), _REFIT_EVERY[1])

    def observe(
        self,
        time: datetime,
        indoor_c: float | None,
        outdoor_c: float | None,
        solar_w_m2: float | None,
        heat_kw: float | None,
    ) -> None:
        """The temperature at `time`, and the means of the rest since the last call.

        None, NaN or an impossible value is missing. A time that is not later is ignored, unless
        it is hours earlier: then the clock was set, and the history starts again.
        """
        time = time.astimezone(UTC)
        if time < self._time - _OUTAGE:
            self._recorder = Recorder(self._recorder.step)
            self._time = self._attempted_at = EPOCH
        if time <= self._time:
            return
        given = zip((indoor_c, outdoor_c, solar_w_m2, heat_kw), RANGES.values(), strict=True)
        indoor, *means = (
            value if value is not None and low <= value <= high else math.nan
            for value, (low, high) in given
        )
        if time - self._time <= _OUTAGE:
            self._recorder.add_means(self._time, time, tuple(means))
            self._advance(time, indoor, *means)
        elif self._observer is not None:
            self._resume(self._observer, time - self._time)
        self._time = time
        if not math.isnan(indoor) and self._correct(indoor):
            self._recorder.add_indoor(self._reading, (time, indoor))
            self._reading = (time, indoor)

    def _advance(
        self, time: datetime, indoor_c: float, outdoor_c: float, solar_w_m2: float, heat_kw: float
    ) -> None:
        self._weather = (
            self._weather[0] if math.isnan(outdoor_c) else outdoor_c,
            self._weather[1] if math.isnan(solar_w_m2) else solar_w_m2,
        )
        observer, span = self._observer, time - self._time
        if observer is None:
            return
        if math.isnan(heat_kw + self._weather[0]):
            self._resume(observer, span)
            return
        step_h = max(1, round(span.total_seconds())) / 3600  # whole seconds, so that it is cached
        gain_kw = self.model.gain_at_kw(self._time + span / 2)
        inputs = np.array((*self._weather, heat_kw, gain_kw))
        self._run_trial(observer, step_h, inputs, indoor_c)
        observer.advance(step_h, inputs)
        error_k, expected_k = observer.surprise(indoor_c)
        if max(_SURPRISE_SIGMAS * expected_k, _SURPRISE_K) < abs(error_k) < _SPIKE_K:
            # An open window: put it down to a disturbance, and leave the mass as it is.
            observer.doubt_air(abs(error_k))
            observer.doubt_disturbance(abs(error_k) / 2, step_h)

    def _resume(self, observer: Observer, span: timedelta) -> None:
        self._trial = None
        observer.coast(span / HOUR)

    def _correct(self, indoor_c: float) -> bool:
        """False for a lone spike. A second reading as far off is a fact."""
        if self._observer is None:
            self._observer = Observer(self.model, indoor_c)
            return True
        error_k, expected_k = self._observer.surprise(indoor_c)
        if abs(error_k) >= max(_SPIKE_K, _SURPRISE_SIGMAS * expected_k):
            if not self._after_spike:
                self._after_spike = True
                return False
            self._observer.doubt_air(abs(error_k))
        self._after_spike = False
        self._observer.correct(indoor_c)
        return True

    def _run_trial(self, observer: Observer, step_h: float, inputs: Floats, found_c: float) -> None:
        """Runs a copy of the estimate free beside the observer, to measure the model's error."""
        estimate, hours, squares = self._trial or (observer.estimate, 0.0, 0.0)
        estimate = observer.ahead(estimate, step_h, inputs)
        if math.isnan(found_c):
            self._trial = (estimate, hours, squares) if hours else None
            return
        hours += step_h
        squares += step_h * min(abs(found_c - estimate.item(0)), _SPIKE_K) ** 2
        self._trial = (estimate, hours, squares)
        if hours >= _TRIAL_H - 1e-6:
            self._trial = None
            self._trial_errors_k.append(math.sqrt(squares / hours))
            del self._trial_errors_k[:-_TRIALS_KEPT]

    def history(self) -> ZoneHistory:
        return self._recorder.history()

    def start_refit(self) -> RefitJob:
        """Quick, and ends `refit_due`. Run the job anywhere, and give its result to `adopt`."""
        self._attempted_at = self._time
        return RefitJob(self.history(), self.model, self.rated_heat_kw, self.gone_wrong)

    def adopt(self, refit: Refit) -> None:
        """If it was accepted, switch models, and find the new one's state from the last days."""
        if not refit.accepted:
            return
        if self.gone_wrong or self.model == ThermalModel.cautious(self.rated_heat_kw):
            self._trial_errors_k = []  # otherwise they still show what error is usual
        self.model, self._trial = refit.model, None
        self._recorder.forget_before(refit.valid_from)
        history = self.history()
        count = history.grid.count
        history = history.part(max(0, count - round(_REPLAYED_H / history.grid.step_h)), count)
        if self._observer is not None:
            air_c = self.state.temperature_c
            self._observer = Observer(self.model, air_c)
            if np.isfinite(history.indoor_c).any():
                self._observer = run_through(self.model, history)[1]
                self._observer.estimate[0] = air_c

    def refit(self) -> Refit:
        """All three parts of a refit in one call, for a caller that may block."""
        refit = self.start_refit().run()
        self.adopt(refit)
        return refit

    def to_record(self) -> dict[str, object]:
        """A versioned record that JSON can hold: under 150 kB at a step of 15 minutes."""
        history, observer = self.history(), self._observer
        columns = {
            name: [None if math.isnan(value) else round(value, 4) for value in values.tolist()]
            for name in RANGES
            for values in [getattr(history, name)]
        }
        return {
            "version": VERSION,
            "rated_heat_kw": self.rated_heat_kw,
            "model": self.model.to_record(),
            "time": self._time.isoformat(),
            "attempted_at": self._attempted_at.isoformat(),
            "observer": observer and [observer.estimate.tolist(), *observer.covariance.tolist()],
            "trial_errors_k": list(self._trial_errors_k),
            "start": history.grid.start.isoformat(),
            "step_s": history.grid.step.total_seconds(),
            **columns,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "ZoneLearner":
        """Reads `to_record`; raises `InputError` for a newer or damaged one."""
        check_version(record, VERSION, "record of a zone's learning")
        try:
            step = timedelta(seconds=record["step_s"])
            learner = cls(record["rated_heat_kw"], ThermalModel.from_record(record["model"]), step)
            learner._time = parse_time(record["time"])
            learner._attempted_at = parse_time(record["attempted_at"])
            learner._trial_errors_k = [float(each) for each in record["trial_errors_k"]]
            if record["observer"] is not None:
                table = np.asarray_chkfinite(record["observer"], dtype=np.float64).reshape(4, 3)
                learner._observer = Observer(learner.model, table[0, 0])
                learner._observer.estimate, learner._observer.covariance = table[0], table[1:]
            indoor, outdoor, solar, heat = (np.array(record[key], np.float64) for key in RANGES)
            grid = TimeGrid(parse_time(record["start"]), step, len(indoor))
            learner._recorder = Recorder.holding(ZoneHistory(grid, indoor, outdoor, solar, heat))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the record of a zone's learning is damaged: {error}") from None
        return learner
