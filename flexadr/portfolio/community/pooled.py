"""The community as one battery and one heat system behind the connection, for the solver.

The day-ahead programme and the real-time plan are this same model under different prices.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.flexibility.horizon import Horizon
from flexadr.flexibility.problem import Problem, Rank, Wish
from flexadr.flexibility.solver.expression import Expression
from flexadr.flexibility.solver.program import ZERO, PairKind, PlanningError
from flexadr.flexibility.solver.search import Search
from flexadr.portfolio.community.description import Community
from flexadr.portfolio.community.heat import PooledHeat
from flexadr.portfolio.community.outlook import Outlook
from flexadr.portfolio.community.stores import Stores

TIME_LIMIT_S = 30.0
# The most that a kWh of own solar may be worth, and a kelvin-hour of a house's margin, in usual
# prices. The margin is worth more, so that the dial never takes it.
MOST_SOLAR_VALUE = 5.0
_MARGIN_VALUE = 6.0
_TRADE_MARGIN = 0.2  # what a kWh bought and sold again roughly earns, in usual prices


@dataclass(frozen=True, slots=True, eq=False)
class Setting:
    """What one plan starts from. `hours` is each step's length, and `price` a usual kWh's.

    `leeway` is 0 for a programme, which keeps margins for error, and 1 in real time, which uses
    them.
    """

    start: datetime
    hours: Floats
    outlook: Outlook
    stores: Stores
    expected_buffer_c: Floats
    price: float
    leeway: float = 0.0
    islanded: bool = False


def usual_price(prices: Floats, community: Community) -> float:
    """Above zero, and in the prices' own currency unless they and wear are all zero."""
    return max(float(np.abs(prices).mean()), community.wear_cost_per_kwh) or 1.0


class PooledModel:
    """Add what the meter costs with `price_meter` or `island`, then `solve`.

    `foreign_kwh` is the load in each step that own solar does not meet. Counting that, and not
    the solar energy used, gives nothing for wasting it.
    """

    def __init__(self, community: Community, heat: PooledHeat, setting: Setting) -> None:
        self._community, self._setting = community, setting
        hours, outlook = setting.hours, setting.outlook
        self._size_kw = float((community.ratings.battery_kw + community.ratings.pump_heat_kw).sum())
        self.problem = problem = Problem(_horizon(setting), setting.price)
        self.heat = heat.add_to(
            problem,
            hours,
            outlook,
            setting.stores,
            expected_buffer_c=setting.expected_buffer_c,
            price=setting.price,
            margin_price=_MARGIN_VALUE * setting.price * (0.01 if setting.islanded else 1),
            leeway=setting.leeway,
        )
        self.pv_kw = Expression.of(outlook.pv_kw)
        if community.curtailable or setting.islanded:
            self.pv_kw -= problem.power(outlook.pv_kw, self._size_kw, reluctance=12.0)
        self._charge_kw, self._discharge_kw, self.battery_kwh = self._add_battery()
        self.battery_kw = self._charge_kw - self._discharge_kw
        load_kw = self.heat.power_kw + outlook.load_kw
        self.grid_kw = load_kw + self.battery_kw - self.pv_kw
        self.solar_kwh, self.foreign_kwh = self._add_solar(load_kw)

    def price_meter(self, base_kw: Floats, above: Floats, below: Floats) -> None:
        """A kWh taken above `base_kw` costs `above`, and one less than it earns `below`."""
        problem, size_kw = self.problem, self._size_kw
        lowest_kw, highest_kw = problem.reach(self.grid_kw - base_kw)
        more_kw = problem.power(np.maximum(highest_kw, 0), size_kw)
        less_kw = problem.power(np.maximum(-lowest_kw, 0), size_kw)
        problem.require(more_kw - less_kw + base_kw - self.grid_kw, 0.0, 0.0)
        problem.objective.append((more_kw * above - less_kw * below) * self._setting.hours)
        if len(inverted := np.flatnonzero(below > above)):
            problem.exclusive(more_kw[inverted], less_kw[inverted], PairKind.PRICING)
        out_kw, in_kw = self._community.usable_kw(self._setting.outlook.pv_kw)
        over_kw, under_kw = (
            problem.miss(np.inf, Wish(Rank.GRID, kind, size=size_kw))
            for kind in ("import_limit", "export_limit")
        )
        problem.require(more_kw - less_kw + base_kw - over_kw + under_kw, -out_kw, in_kw)

    def island(self) -> Expression:
        """Nothing crosses the meter. Returns the households' load that cannot be served."""
        wish = Wish(Rank.GRID, "unserved", size=self._size_kw)
        unserved_kw = self.problem.miss(self._setting.outlook.load_kw, wish)
        self.problem.require(self.grid_kw - unserved_kw, 0.0, 0.0)
        # Later is better: the grid may be back by then.
        sooner = np.linspace(1, 0, len(unserved_kw)) * self._setting.hours
        self.problem.objective.append(unserved_kw * (self._setting.price * sooner))
        return unserved_kw

    def value_end(self, stored: Expression, aim: float, lacking: float, spare: float) -> None:
        """At the end, each kWh short of `aim` costs `lacking` and each above it earns `spare`."""
        short = self.problem.variable(0.0, np.inf, self._size_kw)
        self.problem.require(stored[-1:] + short, low=aim)
        self.problem.objective += [short * max(lacking - spare, 0.0), stored[-1:] * -spare]

    def solve(self, search: Search, solar_value: float, firm_steps: int) -> Floats:
        """The columns' values. Raises `PlanningError` if the battery could not follow them.

        Running the battery both ways at once can pay: it burns energy at a negative price, or
        swaps foreign energy for solar. In the first `firm_steps` it is held to one direction, the
        one that is worth more at that `solar_value`.
        """
        price, firm = self._setting.price, slice(firm_steps)
        program = self.problem.compile(self._size_kw, price, 20 * price)
        flows = [each[firm] for each in (self._charge_kw, self._discharge_kw, *self._solar_kw)]
        while True:
            found = search.solve(program, exact=False, protected_rank=Rank.CHARGE).values
            values = found.round(11).clip(program.bounds.low, program.bounds.high) * program.size
            charge_kw, discharge_kw, in_kw, out_kw = (each.value(values) for each in flows)
            both = np.minimum(charge_kw, discharge_kw) > ZERO * self._size_kw
            if not both.any():
                break
            lead = _TRADE_MARGIN * price * (charge_kw - discharge_kw) + solar_value * (
                in_kw - out_kw
            )
            program.bounds.high[np.where(lead > 0, flows[1].columns, flows[0].columns)[both]] = 0
        efficiency, setting = self._community.battery_efficiency, self._setting
        net_kw = charge_kw - discharge_kw
        stored_kw = np.where(net_kw > 0, net_kw * efficiency, net_kw / efficiency)
        stepped_kwh = setting.stores.battery_kwh + np.cumsum(stored_kw * setting.hours[firm])
        if np.abs(stepped_kwh - self.battery_kwh.value(values)[firm]).max() > 1e-3 * self._size_kw:
            raise PlanningError("the plan is refused: the battery's power and charge disagree")
        return np.asarray(values)

    def _add_battery(self) -> tuple[Expression, Expression, Expression]:
        problem, community, setting = self.problem, self._community, self._setting
        ratings, efficiency, size_kw = (
            community.ratings,
            community.battery_efficiency,
            self._size_kw,
        )
        rated_kw, full_kwh = float(ratings.battery_kw.sum()), float(ratings.battery_kwh.sum())
        charge_kw, discharge_kw = problem.power(rated_kw, size_kw), problem.power(rated_kw, size_kw)
        problem.objective.append(discharge_kw * (community.wear_cost_per_kwh * setting.hours))
        start_kwh = setting.stores.battery_kwh
        spare_soc = community.balancing_soc * (1 - setting.leeway) * (1 - community.reserve_soc)
        kept_kwh = spare_soc * full_kwh
        highest_kwh = max(full_kwh - kept_kwh, start_kwh)
        stored_kwh = problem.variables(0.0, highest_kwh, size_kw)
        gained_kwh = (charge_kw * efficiency - discharge_kw * (1 / efficiency)) * setting.hours
        problem.require(stored_kwh - stored_kwh.delayed(start_kwh) - gained_kwh, 0.0, 0.0)
        reserve_kwh = community.reserve_soc * full_kwh
        if reserve_kwh + kept_kwh and not setting.islanded:
            # A reserve that was used is filled again at a quarter of the rated power, or faster.
            refilled_kwh = start_kwh + rated_kw / 4 * np.cumsum(setting.hours)
            for low_kwh, wish in (
                (reserve_kwh, Wish(Rank.CHARGE, "charge", "battery", "kWh", size_kw)),
                (reserve_kwh + kept_kwh if kept_kwh else 0, Wish(Rank.RESERVE, size=size_kw)),
            ):
                if low_kwh:
                    problem.prefer(stored_kwh, np.minimum(low_kwh, refilled_kwh), np.inf, wish)
        return charge_kw, discharge_kw, stored_kwh

    def _add_solar(self, load_kw: Expression) -> tuple[Expression, Expression]:
        """`SolarLedger`, as limits that a reward for solar use makes tight."""
        problem, hours, size_kw = self.problem, self._setting.hours, self._size_kw
        efficiency = self._community.battery_efficiency
        direct_kw, in_kw, out_kw, held_kwh = (problem.variables(0, np.inf, size_kw) for _ in "1234")
        self._solar_kw = (in_kw, out_kw)
        gained_kwh = (in_kw * efficiency - out_kw * (1 / efficiency)) * hours
        for excess in (
            direct_kw + in_kw - self.pv_kw,
            direct_kw + out_kw - load_kw,
            in_kw - self._charge_kw,
            out_kw - self._discharge_kw,
            held_kwh - held_kwh.delayed(self._setting.stores.solar_kwh) - gained_kwh,
            held_kwh - self.battery_kwh,
        ):
            problem.require(excess, high=0.0)
        return held_kwh, (load_kw - direct_kw - out_kw) * hours


def _horizon(setting: Setting) -> Horizon:
    """`Problem` takes only the number of steps and the first one's length from it."""
    grid = TimeGrid(setting.start, float(setting.hours[0]) * HOUR, len(setting.hours))
    clock, unused = np.zeros(grid.count, np.int64), np.zeros(grid.count)
    return Horizon(grid, clock, clock, clock, *[unused] * 7)
