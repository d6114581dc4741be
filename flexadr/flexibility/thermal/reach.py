"""How far a plant's power follows its setpoints in one direction, and where it runs out.

The effort of a move is its size less what the air and the surfaces have already taken up. Power is
in proportion to effort at first, and levels off as the plant reaches full output or stops.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Bools, Floats
from flexadr.flexibility.thermal.plant_history import PlantSteps, bridged, earlier, smoothed
from flexadr.flexibility.thermal.plant_model import MASS_LAG_H, Usual

_KNEE = 3.0  # how sharply it levels off
_UNSEEN = 1.15  # full output over the most that has been seen
_LEAST_ROOM = 0.01  # of the usual power
_MOST_TAKEN_UP = 0.85
_ALIKE = 2.0  # the steps of one move tell less than as many separate moves would
_ROUNDS = 20


@dataclass(frozen=True, slots=True)
class Uptake:
    """The shares of the last step's move, and of the slowly followed one, that need no effort."""

    quick: float = 0.15
    slow: float = 0.2

    def taken_up(self, moves: Floats, step_h: float) -> Floats:
        """In each step, and in the one after the last."""
        moves = np.append(moves, 0.0)
        return earlier(self.quick * moves + self.slow * smoothed(moves, step_h, MASS_LAG_H))

    def ramp(self, hours: float, step_h: float) -> float:
        """The move that an effort of 1 needs by the end of that time."""
        move = stored = 0.0
        for _ in range(max(1, round(hours / step_h))):
            move = 1 + self.quick * move + self.slow * stored
            stored += (move - stored) * followed_share(step_h)
        return move


def followed_share(step_h: float) -> float:
    """Of their distance from a move, what the surfaces make up in one step."""
    return float(1 - np.exp(-step_h / MASS_LAG_H))


@dataclass(frozen=True, slots=True, eq=False)
class Reach:
    """Powers and efforts are positive in its direction. `own_kw` is the power with no move.

    `slope` (as a logarithm) and `room` are linear in 1, that power and the outdoor temperature.
    No move is counted on beyond `most_k`.
    """

    usual: Usual
    slope: Floats
    room: Floats
    uptake: Uptake
    most_k: float

    @classmethod
    def fit(
        cls,
        direction: Direction,
        steps: PlantSteps,
        known_kw: tuple[Floats, Floats],
        usual: Usual,
        step_h: float,
    ) -> "Reach":
        """`known_kw` are the power with no move, and the response; NaN where they are not."""
        own_kw, response_kw = known_kw[0], direction.sign * known_kw[1]
        push_k = direction.sign * np.nan_to_num(steps.push_k)
        rows: Bools = (push_k > 0) & np.isfinite(response_kw)
        past_k = [earlier(each)[rows] for each in (push_k, smoothed(push_k, step_h, MASS_LAG_H))]
        outdoor_c, seen_kw = bridged(steps.outdoor_c, usual.outdoor_c)[rows], response_kw[rows]
        typical_kw = max(float(seen_kw.mean()), 1e-3 * usual.power_kw)

        most_k = _most_k(steps, rows) if direction is Direction.INCREASE else np.inf

        def reach(values: Floats) -> "Reach":
            quick, slow = np.maximum(values[6:], 0).tolist()
            scale = _MOST_TAKEN_UP / max(quick + slow, _MOST_TAKEN_UP)
            return cls(usual, values[:3], values[3:6], Uptake(quick * scale, slow * scale), most_k)

        def errors_kw(values: Floats) -> Floats:
            tried = reach(values)
            taken_k = tried.uptake.quick * past_k[0] + tried.uptake.slow * past_k[1]
            return tried.response_kw(push_k[rows] - taken_k, own_kw[rows], outdoor_c) - seen_kw

        room, room_doubt = (0.7, 0.7, 0.0), (0.15, 0.25, 0.05)
        if direction is Direction.INCREASE:
            top = np.quantile(steps.power_kw[np.isfinite(response_kw)], 0.995) / usual.power_kw
            room, room_doubt = (_UNSEEN * float(top) - 1, -1.0, 0.05), (0.3, 0.2, 0.1)
        slope = np.log(1.4 * typical_kw / usual.power_kw / push_k[rows].mean())
        prior = np.array([slope, 0.0, 0.0, *room, Uptake().quick, Uptake().slow])
        doubt = np.array([1.0, 0.4, 0.15, *room_doubt, 0.15, 0.15])
        return reach(_most_probable(errors_kw, prior, doubt, 0.03 * typical_kw))

    def response_kw(self, effort_k: Floats, own_kw: Floats, outdoor_c: Floats) -> Floats:
        slope_kw_per_k, room_kw = self._shape(own_kw, outdoor_c)
        linear_kw = slope_kw_per_k * effort_k
        return linear_kw / (1 + (abs(linear_kw) / room_kw) ** _KNEE) ** (1 / _KNEE)

    def effort_k(self, response_kw: float, own_kw: float, outdoor_c: float) -> float:
        """The inverse of `response_kw`; very large for more than there is room for."""
        slope_kw_per_k, room_kw = self._shape(np.array(own_kw), np.array(outdoor_c))
        left = max(1 - float(abs(response_kw) / room_kw) ** _KNEE, 1e-6)
        return float(response_kw / slope_kw_per_k / left ** (1 / _KNEE))

    def _shape(self, own_kw: Floats, outdoor_c: Floats) -> tuple[Floats, Floats]:
        usual_kw = self.usual.power_kw
        load, warmth = own_kw / usual_kw - 1, (outdoor_c - self.usual.outdoor_c) / 5
        slope, room = (
            each[0] + each[1] * load + each[2] * warmth for each in (self.slope, self.room)
        )
        return usual_kw * np.exp(np.clip(slope, -12, 2)), usual_kw * np.maximum(room, _LEAST_ROOM)


def _most_k(steps: PlantSteps, rows: Bools) -> float:
    """If the rooms fell short of these moves, the plant was flat out: larger ones add little."""
    push_k = float(steps.push_k[rows].mean())
    unmet_k = push_k - float(np.nan_to_num(steps.moved_k[rows]).mean())
    return push_k**2 / max(unmet_k, 1e-6)


def _most_probable(
    errors: Callable[[Floats], Floats], prior: Floats, doubt: Floats, least_error: float
) -> Floats:
    """Damped Gauss-Newton, with a normal prior and errors that have long tails."""
    at, axes = np.zeros(len(prior)), np.eye(len(prior))  # in standard deviations from the prior
    for _ in range(_ROUNDS):
        now = errors(prior + doubt * at)
        spread = max(1.48 * float(np.median(abs(now))), least_error)
        trust = (1 + (now / (2 * spread)) ** 2) ** -0.25 / (_ALIKE * spread)
        nearby = [errors(prior + doubt * (at + 1e-4 * axis)) for axis in axes]
        slopes = (np.array(nearby) - now) / 1e-4 * trust
        step = -np.linalg.solve(slopes @ slopes.T + axes, slopes @ (trust * now) + at)
        tries = [at + share * step for share in (1.0, 0.5, 0.1, 0.0)]
        costs = [
            ((trust * errors(prior + doubt * each)) ** 2).sum() + each @ each for each in tries
        ]
        at = tries[int(np.argmin(costs))]
    return prior + doubt * at
