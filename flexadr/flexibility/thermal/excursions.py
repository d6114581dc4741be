"""Small test moves of a plant's setpoints, from which it learns its response."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

from flexadr.core.flexmap import Direction
from flexadr.core.times import HOUR

WANTED_MOVES = 20  # on record, in each direction
LONGEST = 2 * HOUR
_LENGTHS_H = (1.0, 1.5, 2.0)
_RESTS_H = (1.5, 3.5)
_SIZES = (0.65, 1.0)


@dataclass(frozen=True, slots=True)
class Excursion:
    """A step, or the ramp that a constant change of power needs. No other starts until `rested`."""

    start: datetime
    end: datetime
    rested: datetime
    size_k: float
    ramps: bool

    @classmethod
    def drawn(cls, start: datetime, direction: Direction, most_k: float, seed: str) -> "Excursion":
        """By chance, so that tests fall at all hours, and a fleet's do not fall together."""
        chance = Random(f"{seed} {start.isoformat()}")
        end = start + chance.choice(_LENGTHS_H) * HOUR
        size_k = direction.sign * most_k * chance.uniform(*_SIZES)
        return cls(
            start, end, end + chance.uniform(*_RESTS_H) * HOUR, size_k, chance.random() < 0.5
        )

    def push_k(self, start: datetime, step: timedelta) -> float:
        """In the step from `start`; positive towards more power."""
        if not self.start <= start < self.end:
            return 0.0
        done = min(1.0, (start + step - self.start) / (self.end - self.start))
        return self.size_k * (math.sqrt(done) if self.ramps else 1.0)
