"""Seeded randomness that drifts, as weather and occupants do."""

import math
from datetime import timedelta

import numpy as np

from flexadr.core.timegrid import Floats, TimeGrid


def drift(random: np.random.Generator, grid: TimeGrid, memory: timedelta) -> Floats:
    """A first-order autoregressive series with mean 0 and standard deviation 1."""
    kept = math.exp(-(grid.step / memory))
    shocks = (random.standard_normal(grid.count) * math.sqrt(1 - kept**2)).tolist()
    value, values = float(random.standard_normal()), []
    for shock in shocks:
        value = kept * value + shock
        values.append(value)
    return np.array(values)
