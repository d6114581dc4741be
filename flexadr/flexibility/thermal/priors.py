"""What is believed of a zone before its history is seen.

A fit searches in standard deviations from a typical building, so that every point is physical
and a history that says little leaves the model typical. Sizes are relative to the heat loss, and
that to the plant, so the same beliefs serve a test box, a block of flats and a proxy for heat.
"""

from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.thermal.model import PHYSICAL, ObserverTuning, ThermalModel
from flexadr.flexibility.thermal.multistep import Candidates

# The median, and the standard deviation of its logarithm. Shares are given as odds.
_POSITIVE = {
    "plant_k": (30.0, 1.0),  # how far the plant could hold the zone from the outdoors
    "air_h": (8.0, 1.5),
    "sun_k": (15.0, 1.2),  # the lasting rise from 1 kW/m2
    "disturbance_h": (12.0, 0.4),
    "air_drift_k": (0.07, 0.6),
    "disturbance_drift_k": (0.03, 1.0),
    "sensor_k": (0.05, 0.5),
    "mass_h": (60.0, 1.2),
    "coupling": (5.0, 1.2),
    "mass_loss_odds": (0.5, 1.5),
    "mass_sun_odds": (1.0, 1.5),
    "mass_heat_odds": (0.03, 0.7),
    "mass_drift_k": (0.05, 1.0),
}
# The median and the spread. Tails are long: gains are small in a home and large in an office.
_SIGNED = {
    "gain_k": (1.0, 1.5),
    "offset_steps": (0.1, 0.5),
    "first_mass_k": (0.0, 1.5),
}
_DAILY_K = 2.0
_OF_THE_MASS = ("mass", "coupling", "first_mass")


@dataclass(frozen=True, slots=True)
class Prior:
    """`offset_step_h` is the file's step, or 0 where readings are known to hold at their stamps."""

    nodes: int
    plant_kw: float
    offset_step_h: float
    harmonics: int
    has_sun: bool
    closed_loop: bool

    @property
    def names(self) -> list[str]:
        names = [*_POSITIVE, *_SIGNED]
        return [name for name in names if self.nodes == 2 or not name.startswith(_OF_THE_MASS)]

    @property
    def size(self) -> int:
        return len(self.names) + 2 * self.harmonics

    def candidates(self, points: Floats) -> Candidates:
        """The model at each row of `points`."""
        zero = np.zeros(len(points))
        at = dict.fromkeys((*_POSITIVE, *_SIGNED), zero)
        for name, deviations in zip(self.names, points.T, strict=False):
            if name in _POSITIVE:
                at[name] = _POSITIVE[name][0] * np.exp(_POSITIVE[name][1] * deviations)
            else:
                at[name] = _SIGNED[name][0] + _SIGNED[name][1] * np.sinh(deviations)
        loss = self.plant_kw / at["plant_k"]
        by_mass, sun_to_mass, heat_to_mass = (
            at[name] / (1 + at[name])
            for name in ("mass_loss_odds", "mass_sun_odds", "mass_heat_odds")
        )
        per_loss = [at["air_h"], at["mass_h"], 1 - by_mass, by_mass, at["coupling"]]
        sun_k = at["sun_k"] * self.has_sun
        per_loss += [sun_k * (1 - sun_to_mass), sun_k * sun_to_mass]
        daily_k = _DAILY_K * np.sinh(points[:, len(self.names) :])
        drifts = ("air_drift_k", "mass_drift_k", "disturbance_drift_k", "sensor_k")
        return Candidates(
            physical=np.column_stack((*(loss * each for each in per_loss), heat_to_mass)),
            gains_kw=loss[:, None] * np.column_stack((at["gain_k"], daily_k)),
            disturbance_h=at["disturbance_h"],
            observer=np.column_stack([at[name] for name in drifts]),
            reading_offset_h=np.tanh(at["offset_steps"]) * self.offset_step_h,
            first_mass_k=at["first_mass_k"],
        )

    def model(self, point: Floats, needs_scale: bool) -> ThermalModel:
        found = self.candidates(point[None])
        gain_kw, *daily_gain_kw = found.gains_kw[0].tolist()
        return ThermalModel(
            **dict(zip(PHYSICAL, found.physical[0].tolist(), strict=True)),
            gain_kw=gain_kw,
            daily_gain_kw=tuple(daily_gain_kw),
            disturbance_h=found.disturbance_h.item(),
            observer=ObserverTuning(*found.observer[0].tolist()),
            needs_scale=needs_scale,
            reading_offset_h=found.reading_offset_h.item(),
        )
