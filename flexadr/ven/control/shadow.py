"""The states that a site's assets would be in had it not taken an event on."""

from dataclasses import dataclass
from datetime import datetime

from flexadr.flexibility.plan import Plan
from flexadr.flexibility.site import States


@dataclass(frozen=True, slots=True)
class Shadow:
    """`plan` leaves the event out, and was made from `states`."""

    states: States
    plan: Plan

    def at(self, time: datetime, real: States, expected: States | None) -> States | None:
        """One step on, it meets the same surprises as the real site, whose models had `expected`
        other states than it has. None if the thread is lost, as after an outage."""
        if time == self.plan.grid.start:
            return self.states
        if time != self.plan.grid.time(1) or expected is None:
            return None
        planned = self.plan.states_after(0)
        return {
            name: {
                key: planned[name][key] + value - expected[name][key]
                if key in planned[name] and key in expected[name]
                else value
                for key, value in state.items()
            }
            for name, state in real.items()
        }
