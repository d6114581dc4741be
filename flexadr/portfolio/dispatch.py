"""What the portfolio offers for a wanted profile, and how it keeps an order whole.

Profiles are signed kW for each period of the fleet's grid: negative takes less from the grid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.portfolio.balance import balance
from flexadr.portfolio.cover import Cover
from flexadr.portfolio.fleet import Fleet, per_period
from flexadr.portfolio.offer import SMALLEST_KW
from flexadr.portfolio.openings import windows
from flexadr.portfolio.performance import NEW_SITE_INDEX
from flexadr.portfolio.schedule import Schedule, Turn, TurnTable
from flexadr.portfolio.tree import GridRoom, Tree

_FIRST_CALL_ON_HEADROOM = 0.5
_EXCESS_BORNE = 0.03
_EVERYTHING_KW = 1e9


@dataclass(frozen=True, slots=True)
class Conditions:
    """What holds for every choice among sites.

    `reserved` has the turns of other offers and orders, unless the maps already allow for them.
    `reliance` is each site's `Performance.reliance`; a site left out counts as new, and 0 bars it.
    `margin` is the share of every site's flexibility that is held back besides. No site is
    asked for what costs it more than `pay_per_kwh`. With `spread`, an offer is shared among all
    divisible sites instead of the cheapest, so that each of them holds its own forecast error.
    """

    reserved: Sequence[Turn] = ()
    reliance: Mapping[str, float] | None = None
    margin: float = 0.1
    tree: Tree | None = None
    pay_per_kwh: float = np.inf
    spread: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.margin < 1:
            raise InputError(f"the margin is {self.margin:g}; give a share from 0 to under 1")
        for site, value in (self.reliance or {}).items():
            if not 0 <= value <= 1:
                raise InputError(f"the reliance on {site!r} is {value:g}; give 0 to 1")

    def usable(self, fleet: Fleet) -> Floats:
        """The share of each site's flexibility that is counted on."""
        return fleet.by_site(self.reliance or {}, NEW_SITE_INDEX) * (1 - self.margin)


@dataclass(frozen=True, slots=True, eq=False)
class Dispatch:
    """`power_kw` is what `schedule` gives of `wanted_kw`, less the rebound of earlier turns."""

    wanted_kw: Floats
    power_kw: Floats
    schedule: Schedule

    @classmethod
    def of(cls, wanted_kw: Floats, schedule: Schedule) -> "Dispatch":
        given_kw = np.maximum(np.sign(wanted_kw) * schedule.change_kw(), 0)
        return cls(wanted_kw, np.sign(wanted_kw) * given_kw + 0.0, schedule)

    @property
    def cost(self) -> float:
        return self.schedule.cost

    @property
    def shortfall_kw(self) -> Floats:
        """Never negative."""
        missing_kw = np.abs(self.wanted_kw) - np.abs(self.power_kw)
        return np.where(missing_kw > 2 * SMALLEST_KW, missing_kw, 0.0)


def make_offer(
    fleet: Fleet, wanted_kw: ArrayLike, conditions: Conditions | None = None
) -> Dispatch:
    """As much of the profile as the sites can safely give, from the cheapest first.

    The margin stays with the sites as headroom: the schedule asks for what is offered and no more.
    """
    conditions = conditions or Conditions()
    wanted = per_period(wanted_kw, fleet.grid, "the wanted profile")
    usable = conditions.usable(fleet)
    if conditions.spread:
        everyone = _covered(fleet, _EVERYTHING_KW * np.sign(wanted), conditions, usable, (), True)
        spread = Dispatch.of(wanted, balance(Schedule(fleet.grid, tuple(everyone.turns)), wanted))
        if not spread.shortfall_kw.any():
            return spread
    cover = _covered(fleet, wanted, conditions, usable, ())
    schedule, signs = Schedule(fleet.grid, tuple(cover.turns)), np.sign(wanted)
    firm_kw = np.clip(signs * schedule.change_kw() - cover.risk_kw, 0, np.abs(wanted))
    return Dispatch.of(wanted, balance(schedule, signs * firm_kw))


def redispatch(
    fleet: Fleet,
    schedule: Schedule,
    ordered_kw: ArrayLike,
    since: datetime,
    conditions: Conditions | None = None,
    *,
    caps_kw: Mapping[str, float] | None = None,
    lost_kwh: float = 0.0,
    make_up: float = 0.08,
    recruit: bool = True,
) -> Dispatch:
    """Fit the schedule to the order in the periods that start at or after `since`.

    `caps_kw` is the most that a site can still give: 0 for one that has dropped out. Name such a
    site on every call. `lost_kwh` is the order's energy so far less what was delivered; it is made
    up, or given back if negative, by changing each period by at most the share `make_up`.

    Sites in the schedule keep to the limit in their turns, and give up to half of their headroom
    first, the largest before the rest. Then other sites of `fleet` join, and then the rest of the
    headroom is used. The reserved turns must not include the schedule's own. The result's
    `wanted_kw` includes the make-up. Without `recruit`, it stops after the first half.
    """
    conditions, caps_kw, grid = conditions or Conditions(), caps_kw or {}, fleet.grid
    if schedule.grid != grid:
        raise InputError("the fleet and the schedule must be on the same time grid")
    if not (np.isfinite(lost_kwh) and 0 <= make_up <= 1):
        raise InputError("the lost energy must be a number, and the make-up a share from 0 to 1")
    first = max(0, -((grid.start - since) // grid.step))
    ordered = per_period(ordered_kw, grid, "the ordered profile")
    target_kw = ordered.copy()
    if left_kwh := float(np.abs(target_kw[first:]).sum()) * grid.step_h:
        target_kw[first:] *= 1 + np.clip(lost_kwh / left_kwh, -make_up, make_up)
    turns = (
        _capped(turn, caps_kw[turn.site], grid.time(first)) if turn.site in caps_kw else turn
        for turn in schedule.turns
    )

    def balanced(turns: Sequence[Turn], headroom_used: float) -> Schedule:
        room = GridRoom(conditions.tree, fleet, [*conditions.reserved, *turns])
        given = Schedule(grid, tuple(turns))
        return balance(given, target_kw, first, headroom_used, conditions.reserved, room, few=True)

    most_kw = np.maximum(np.abs(ordered), np.abs(target_kw)) * (1 + _EXCESS_BORNE)
    schedule = balanced(tuple(turns), _FIRST_CALL_ON_HEADROOM)
    while len(kept := _without_excess(schedule, most_kw, first)) < len(schedule.turns):
        schedule = balanced(kept, _FIRST_CALL_ON_HEADROOM)
    missing_kw = np.sign(target_kw) * Dispatch.of(target_kw, schedule).shortfall_kw
    missing_kw[:first] = 0.0
    if recruit and missing_kw.any():
        usable = conditions.usable(fleet)
        # A site that is at work has a newer map, which no longer says what it could hold at first.
        begun = grid.time(first)
        at_work = (t.site for t in schedule.turns if t.start < begun < t.end + t.rest)
        usable[[fleet.rows[site] for site in {*caps_kw, *at_work} if site in fleet.rows]] = 0.0
        cover = _covered(fleet, missing_kw, conditions, usable, schedule.turns)
        schedule = balanced((*schedule.turns, *cover.turns), 1.0)
    return Dispatch.of(target_kw, schedule)


def _covered(
    fleet: Fleet,
    need_kw: Floats,
    conditions: Conditions,
    usable: Floats,
    own: Sequence[Turn],
    only_divisible: bool = False,
) -> Cover:
    busy = [*conditions.reserved, *own]
    room = GridRoom(conditions.tree, fleet, busy)
    free = [turn for turn in busy if turn.site in fleet.rows and usable[fleet.rows[turn.site]]]
    cover = Cover(fleet, need_kw, usable, free, room)
    for window in windows(need_kw):
        cover.fill(window, conditions.pay_per_kwh, only_divisible)
    return cover


def _without_excess(schedule: Schedule, most_kw: Floats, first: int) -> list[Turn]:
    """Less the all-or-nothing turns, not yet begun, that make a period give too much."""
    table, released = TurnTable(schedule.turns, schedule.grid), set()
    signs = np.sign(table.sign @ table.power_kw)
    excess_kw = signs * table.change_kw().sum(axis=0) - most_kw
    rows = np.flatnonzero(~table.partial & (table.first >= first))
    for row in rows[np.argsort(table.limit_kw[rows], kind="stable")].tolist():
        if excess_kw[table.first[row] : table.end[row]].max() > SMALLEST_KW:
            excess_kw -= table.power_kw[row]
            released.add(row)
    return [turn for row, turn in enumerate(schedule.turns) if row not in released]


def _capped(turn: Turn, cap_kw: float, since: datetime) -> Turn:
    if not cap_kw >= 0:
        raise InputError(f"the cap of {turn.site!r} is {cap_kw:g} kW; give 0 or more")
    if turn.end <= since or cap_kw >= turn.limit_kw:
        return turn
    cap_kw, over = cap_kw if turn.partial else 0.0, max(0, (since - turn.start) // turn.step)
    power_kw = (*turn.power_kw[:over], *(min(kw, cap_kw) for kw in turn.power_kw[over:]))
    # What a site that dropped out has moved is not known, so neither is its rebound.
    share = turn.rebound_share if cap_kw else 0.0
    return replace(turn, power_kw=power_kw, limit_kw=cap_kw, rebound_share=share)
