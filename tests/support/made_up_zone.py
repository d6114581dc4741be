"""A made-up zone of three nodes, with occupants and a noisy sensor: not the fitted structure."""

from datetime import UTC, datetime

import numpy as np
from scipy.linalg import expm

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import MINUTE
from flexadr.flexibility.thermal.history import ZoneHistory

START = datetime(2026, 1, 5, tzinfo=UTC)
STEP = 15 * MINUTE
RATED_KW = 8.0


class MadeUpZone:
    """`step` runs 15 minutes, and returns the arguments of `ZoneLearner.observe`."""

    def __init__(self, seed=0, mean_outdoor_c=4.0, noise_k=0.05, gains_kw=0.15):
        self.random = np.random.default_rng(seed)
        self.mean_outdoor_c, self.noise_k, self.gains_kw = mean_outdoor_c, noise_k, gains_kw
        self.nodes_c = np.full(3, 21.0)
        self.index, self.weather_k, self.occupants = 0, 0.0, 0.0
        self.rebuild()

    def rebuild(self, loss_kw_per_k=0.12, plant_share=1.0):
        flows = np.array(
            [
                [-1.1 - loss_kw_per_k, 0.6, 0.5, loss_kw_per_k, 2e-3, plant_share, 1],
                [0.6, -0.6, 0, 0, 1e-3, 0, 0],
                [0.5, 0, -0.56, 0.06, 1e-3, 0, 0],
            ]
        )
        rates = np.vstack((flows / np.array([[1.5], [4.0], [20.0]]), np.zeros((4, 7))))
        self.matrix = expm(rates * 0.25)[:3]

    def hourly_rise_k_per_kw(self):
        nodes = np.zeros(3)
        for _ in range(4):
            nodes = self.matrix @ [*nodes, 0, 0, 1, 0]
        return nodes[0]

    def step(self, setpoint_c, extra_kw=0.0):
        """An ideal thermostat, which heats or cools to the setpoint within its rating."""
        hour = self.index / 4 % 24
        self.weather_k = 0.995 * self.weather_k + 0.25 * self.random.normal()
        self.occupants = 0.9 * self.occupants + 0.44 * self.random.normal()
        outdoor_c = self.mean_outdoor_c + self.weather_k + 4 * np.sin((hour - 9) * np.pi / 12)
        clearness = 0.6 + 0.4 * np.sin(self.index // 96 * 2.4)
        solar_w_m2 = max(0.0, 450 * clearness * np.sin((hour - 6) * np.pi / 12))
        gain_kw = 0.3 + 0.5 * (17 <= hour < 22) + self.gains_kw * self.occupants + extra_kw
        unheated = self.matrix @ [*self.nodes_c, outdoor_c, solar_w_m2, 0, gain_kw]
        limits = (-RATED_KW, 0) if self.mean_outdoor_c > 21 else (0, RATED_KW)
        heat_kw = float(np.clip((setpoint_c - unheated[0]) / self.matrix[0, 5], *limits))
        self.nodes_c = unheated + self.matrix[:, 5] * heat_kw
        self.index += 1
        indoor_c = self.nodes_c[0] + self.noise_k * self.random.normal()
        return START + self.index * STEP, indoor_c, outdoor_c, solar_w_m2, heat_kw

    def days(self, count, swing_k=1.5):
        """Steps under a setpoint that moves every three hours."""
        for _ in range(round(count * 8)):
            setpoint_c = 21 + swing_k * self.random.uniform(-1, 1)
            for _ in range(12):
                yield self.step(setpoint_c)

    def history(self, days, swing_k=1.5):
        start, first_c = START + self.index * STEP, self.nodes_c[0]
        indoor_c, *inputs = np.array([row[1:] for row in self.days(days, swing_k)]).T
        grid = TimeGrid(start, STEP, len(indoor_c))
        return ZoneHistory(grid, np.append(first_c, indoor_c[:-1]), *inputs)
