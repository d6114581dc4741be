"""Decides whether a new fit may replace the model that a running site plans with."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.core.errors import InputError
from flexadr.flexibility.thermal.fit import MOST_HEAT_DOUBT, Fit, closed_loop_weight, fit_model
from flexadr.flexibility.thermal.history import ZoneHistory
from flexadr.flexibility.thermal.model import ThermalModel
from flexadr.flexibility.thermal.multistep import FreeRuns

_HELD_OUT_H = 72
_SINCE_CHANGE_H = 72
_LEAST_MOVEMENT_K = 0.15
_PLANT_K_IN_AN_HOUR = (0.15, 40.0)


@dataclass(frozen=True, slots=True)
class Refit:
    """`model` is the old one unless `accepted`; `reason` is a sentence for the log.

    `valid_from` is the start of the history that the model stands on.
    """

    model: ThermalModel
    accepted: bool
    reason: str
    valid_from: datetime


@dataclass(frozen=True, slots=True)
class RefitJob:
    """Shares nothing with the learner, so it can run in another thread or process."""

    history: ZoneHistory
    model: ThermalModel
    rated_heat_kw: float
    gone_wrong: bool

    def run(self) -> Refit:
        """A few tenths of a second of CPU. A history that teaches nothing keeps the old model."""
        count = self.history.grid.count
        recent = round(_SINCE_CHANGE_H / self.history.grid.step_h)
        if self.gone_wrong and count > 1.5 * recent:
            # If the building has changed, the older history describes another one.
            refit = self._attempt(self.history.part(count - recent, count), margin=0.7)
            if refit.accepted:
                return refit
        return self._attempt(self.history, margin=1.0)

    def _attempt(self, history: ZoneHistory, margin: float) -> Refit:
        def kept(reason: str) -> Refit:
            return Refit(self.model, False, f"kept the model: {reason}", self.history.grid.start)

        if _movement_k(history) < _LEAST_MOVEMENT_K:
            return kept("the temperature has hardly moved, which says nothing of the zone's store")
        try:
            fit = fit_model(
                history,
                rated_heat_kw=self.rated_heat_kw,
                closed_loop=True,
                exact_stamps=True,
                longest_held_out_h=_HELD_OUT_H,
            )
        except InputError as error:
            return kept(str(error))
        if objection := self._objection(fit):
            return kept(objection)
        new_k = fit.held_out_k[fit.model.nodes]
        old_k = FreeRuns(history, fit.held_out_from).error_k(self.model)
        comparison = f"{new_k:.2f} K on held-out data, against the old one's {old_k:.2f} K"
        effects = np.array([model.discretise(1.0).heat[0] for model in (fit.model, self.model)])
        new, old = closed_loop_weight(effects) * (new_k, old_k)
        if not new < margin * old:
            return kept(f"a new one was no better, at {comparison}")
        return Refit(fit.model, True, f"a new model errs by {comparison}", history.grid.start)

    def _objection(self, fit: Fit) -> str:
        if fit.heat_doubt > MOST_HEAT_DOUBT:
            return "the history does not show what the plant does"
        moved_k = self.rated_heat_kw * fit.model.discretise(1.0).heat[0]
        if not _PLANT_K_IN_AN_HOUR[0] <= moved_k <= _PLANT_K_IN_AN_HOUR[1]:
            return f"by a new one the plant would move the air {moved_k:.2g} K in an hour"
        return ""


def _movement_k(history: ZoneHistory) -> float:
    """The spread of the indoor temperature, without the part that is the sensor's noise."""
    indoor_c = history.indoor_c[np.isfinite(history.indoor_c)]
    if len(indoor_c) < 2:
        return 0.0
    apart = indoor_c - indoor_c.mean()
    return float(np.sqrt(max(0.0, np.mean(apart[1:] * apart[:-1]))))
