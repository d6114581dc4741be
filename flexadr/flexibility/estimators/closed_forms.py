"""Adds up the closed forms of several kinds of asset."""

from collections.abc import Callable
from dataclasses import dataclass

from flexadr.core.flexmap import Direction, FlexibilityMap, Offers
from flexadr.flexibility.estimators.holds import added, as_map
from flexadr.flexibility.estimators.situation import Situation

ClosedForm = Callable[[Situation, Direction], list[Offers]]


@dataclass(frozen=True, slots=True)
class ClosedForms:
    forms: tuple[ClosedForm, ...]

    def estimate(self, situation: Situation) -> FlexibilityMap:
        plan = situation.plan

        def offers(direction: Direction) -> Offers:
            parts = [part for form in self.forms for part in form(situation, direction)]
            return added(parts, situation.room_kw(direction), plan.grid)

        return as_map(plan.grid, plan.grid_kw, offers)
