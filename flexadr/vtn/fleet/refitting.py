"""What a delivery still needs of the sites, and the schedule that gives it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Floats
from flexadr.portfolio.dispatch import Dispatch, redispatch
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.schedule import Schedule, Turn
from flexadr.vtn.fleet.records import Watch
from flexadr.vtn.fleet.survey import Survey

# Each is a share of the promise for a period. Asked for less than the last, the sites would be let
# off and could not be called back.
_MAKE_UP, _MOST_CORRECTION, _LEAST_ASKED = 0.07, 0.6, 0.05


@dataclass(frozen=True, slots=True, eq=False)
class Refit:
    """From `since` on. The sites that are `done` stay out.

    `look` surveys one direction: at all sites if told so, and else at least at those with turns.
    """

    watch: Watch
    since: datetime
    look: Callable[[Direction, bool], Survey]
    done: Collection[str]
    caps_kw: Mapping[str, float]

    def to(self, schedule: Schedule, wanted_kw: Floats) -> tuple[Schedule, bool]:
        """The new schedule, and whether it gives all that is wanted in the promise's direction.

        A site has one event, so it keeps to the side that it was first asked for.
        """
        watch, grid, sign = self.watch, schedule.grid, self.watch.direction.sign
        along = [turn for turn in schedule.turns if turn.direction is watch.direction]
        against = [turn for turn in schedule.turns if turn.direction is not watch.direction]
        ahead = grid.overlap(self.since, None) > 0
        if watch.both_ways:
            least_kw = _LEAST_ASKED * np.abs(watch.promised_kw) * ahead
            excess_kw = np.maximum(least_kw - sign * wanted_kw, 0)
            if against or excess_kw.max() >= SMALLEST_KW:
                (other,) = set(Direction) - {watch.direction}
                back = self._side(other, against, -sign * excess_kw, along).schedule
                against, wanted_kw = list(back.turns), wanted_kw - back.change_kw()
            wanted_kw = sign * np.maximum(sign * wanted_kw, least_kw) * (least_kw > 0)
        result = self._side(watch.direction, along, wanted_kw, against)
        whole = not (result.shortfall_kw * ahead).any()
        return Schedule(grid, (*result.schedule.turns, *against)), whole

    def _side(
        self, direction: Direction, turns: Sequence[Turn], wanted_kw: Floats, others: Sequence[Turn]
    ) -> Dispatch:
        grid = self.watch.grid
        running, schedule = grid.time(max(0, grid.index(self.since))), Schedule(grid, tuple(turns))
        for recruit in (False, True):  # surveying all sites is the larger part of the work
            found = self.look(direction, recruit)
            conditions = found.barring([*self.done, *(turn.site for turn in others)])
            result = redispatch(
                found.fleet, schedule, wanted_kw, running, conditions,
                caps_kw=self.caps_kw, recruit=recruit,
            )  # fmt: skip
            if not result.shortfall_kw[grid.index(running) :].any():
                break
        return result


def others_step_in(
    old: Schedule, new: Schedule, caps_kw: Mapping[str, float], ahead: np.ndarray
) -> bool:
    def others_kw(schedule: Schedule) -> float:
        asked = schedule.by_site().items()
        return sum(float(np.abs(kw) @ ahead) for site, kw in asked if site not in caps_kw)

    return others_kw(new) > others_kw(old) + SMALLEST_KW


def need_kw(
    watch: Watch, so_far_kwh: Floats, beside_kw: Floats, planned_kw: Floats, since: datetime
) -> Floats:
    """The signed change to ask of the sites in each period; in a running one, for its rest.

    A period makes up its own shortfall while it lasts. What finished periods lost is spread over
    the others, each of which must still come out near its own promise.
    """
    grid, sign = watch.grid, watch.direction.sign
    promised_kw, left = sign * np.array(watch.promised_kw), grid.overlap(since, None)
    ahead, given_kw = left > 0, sign * so_far_kwh / grid.step_h
    goal_kw = promised_kw.copy()
    if to_come_kw := promised_kw[ahead].sum():
        lost_kw = (promised_kw - given_kw)[~ahead & (promised_kw > 0)].sum()
        goal_kw *= 1 + np.clip(lost_kw / to_come_kw, -_MAKE_UP, _MAKE_UP)
    level_kw = (goal_kw - given_kw) / np.where(ahead, left, 1)
    if watch.is_cap:
        wanted_kw = np.maximum(level_kw, 0) - sign * beside_kw
        asked_kw = np.maximum(wanted_kw, np.maximum(sign * planned_kw, 0))
    else:
        swing_kw = _MOST_CORRECTION * promised_kw
        level_kw = np.clip(level_kw, goal_kw - swing_kw, goal_kw + swing_kw)
        least_kw = -promised_kw if watch.both_ways else _LEAST_ASKED * promised_kw
        asked_kw = np.maximum(level_kw - sign * beside_kw, least_kw) * (promised_kw > 0)
    signed_kw: Floats = sign * asked_kw * ahead
    return signed_kw
