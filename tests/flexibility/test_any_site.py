"""For any valid site and any measured state there is a plan, and it passes the check."""

from datetime import timedelta

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from flexadr.flexibility.check import check_plan
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.thermal.model import ThermalModel
from flexadr.flexibility.what_if import what_if_map
from tests.support.planning import MONDAY, make_forecast, make_site

KINDS = (
    "battery",
    "zone",
    "tank",
    "pool",
    "ev",
    "pv",
    "load",
    "sheddable",
    "shiftable",
    "generator",
)


class Dice:
    """Sizes around `scale`, with the extremes of each range well represented."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.scale = self.pick(1e-3, 1, 1, 30, 1e5)
        self.money = self.pick(1e-4, 1, 1, 1e4)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def between(self, low, high):
        return self.pick(low, high, *self.rng.uniform(low, high, 4).tolist())

    def size(self, low, high):
        return self.scale * float(np.exp(self.between(np.log(low), np.log(high))))

    def clock(self):
        return f"{self.rng.integers(24)}:{self.pick('00', '00', '20', '30')}"

    def window(self):
        return {"start": self.clock(), "end": self.clock(), "days": self.pick("daily", "weekdays")}

    def times(self):
        return {key: self.pick(0, "20m", "1h", "3h") for key in ("min_run", "min_rest")}

    def switching(self):
        return self.pick({"on_off": False}, {"on_off": True, **self.times()})

    def cop(self):
        return self.pick(1, 3.5, [[-10, 1.5], [10, 4]])

    def storage(self):
        return {
            "capacity_kwh": self.size(1, 100),
            "efficiency": self.between(0.5, 1),
            "min_soc": self.between(0, 0.4),
            "max_soc": self.between(0.8, 1),
            "wear_cost_per_kwh": self.money * self.between(0, 0.1),
        }


def zone_keys(dice):
    by_hand = {
        "resistance_k_per_kw": 1 / dice.size(0.05, 2),
        "capacity_kwh_per_k": dice.size(0.1, 50),
    }
    two_nodes = ThermalModel(
        dice.size(0.2, 5),
        dice.size(0.05, 1),
        solar_m2=dice.size(1, 10),
        mass_capacity_kwh_per_k=dice.size(5, 100),
        coupling_kw_per_k=dice.size(0.2, 5),
        heat_to_mass=dice.between(0, 1),
        daily_gain_kw=(dice.size(0.1, 1), 0.0),
    )
    return {
        **dice.pick(by_hand, {"model": two_nodes}, {}),
        **dice.switching(),
        "mode": dice.pick("heat", "cool", "both"),
        "cop": dice.cop(),
        "comfort_c": [21, dice.between(21, 26)],
        "occupied": dice.pick([], [dice.window()]),
        "comfort_margin_k": dice.pick(0, 0.5),
        "flex_reserve_k": dice.pick(0, 0, 1),
    }


def random_asset(dice, kind, name):
    power_kw = dice.size(0.5, 20)
    least_kw = power_kw * dice.pick(0, 0.3, 1)
    keys = {
        "battery": lambda: {
            **dice.storage(),
            "cycles_per_day": dice.between(0.1, 4),
            "reserve_soc": dice.between(0, 0.8),
            "flex_reserve_soc": dice.pick(0, 0, 0.2),
        },
        "zone": lambda: zone_keys(dice),
        "tank": lambda: {
            "volume_l": dice.size(30, 1000),
            "cop": dice.cop(),
            "draw": [dice.window() | {"kwh": dice.size(0.5, 20)}],
            "since_legionella": dice.pick(0, "160h", "30d"),
        },
        "pool": lambda: {
            "volume_m3": dice.size(5, 100),
            "supply_volume_m3": dice.size(0.05, 1),
            "loss_kw_per_k": dice.size(0.1, 2),
            "flow_m3_h": dice.size(1, 20),
            "cop": dice.cop(),
            **dice.switching(),
        },
        "ev": lambda: {
            **dice.storage(),
            "arrival": dice.clock(),
            "departure": dice.clock(),
            "arrival_soc": dice.between(0, 1),
            "min_power_kw": least_kw,
            "discharge_kw": dice.pick(0, power_kw),
        },
        "pv": lambda: {"curtailable": dice.pick(False, True)},
        "load": lambda: {"running": [dice.window()]},
        "sheddable": lambda: {
            "cost_per_kwh": dice.money * dice.between(0, 1),
            "min_share": dice.between(0, 1),
            "on_off": dice.pick(False, True),
        },
        "shiftable": lambda: {
            "duration": dice.pick("10m", "1h", "2h20m"),
            **dice.pick({}, {"start": "22:00", "end": "06:00"}, {"start": "9:20", "end": "12:00"}),
        },
        "generator": lambda: {
            "fuel_cost_per_kwh": dice.money * dice.between(0, 0.5),
            "co2_kg_kwh": 0.6,
            "min_power_kw": least_kw,
            **(dice.times() if least_kw else {}),
        },
    }[kind]()
    return {"name": name, "kind": kind, "power_kw": power_kw, **keys}


def random_state(dice, asset):
    ranges = {
        "soc": (-0.02, 1.05),
        "temperature_c": (-5, 90),
        "supply_c": (0, 60),
        "held_h": (0, 4),
    }
    if dice.pick(False, True):
        ranges["temperature_c"] = {"zone": (19, 27), "pool": (25, 30)}.get(asset.kind, (40, 70))
    keys = sorted({*asset.measured, *asset.starting_state()})
    state = {key: dice.between(*ranges[key]) for key in keys if key in ranges}
    return state | {key: dice.pick(0.0, 1.0) for key in keys if key in ("on", "plugged")}


def random_requests(dice, site, count):
    def asked(*values):
        first = dice.rng.integers(count)
        array = np.full(count, np.nan)
        array[first : first + dice.rng.integers(1, 9)] = dice.pick(*values)
        return array

    kw, name = dice.size(0.1, 30), dice.pick(*site.assets).name
    options = {
        "meter_kw": asked(kw, -kw, 0),
        "meter_min_kw": asked(kw, np.inf),
        "meter_max_kw": asked(kw, -np.inf),
        "flexible_kw": asked(kw, -kw),
        "flexible_min_kw": asked(np.inf),
        "flexible_max_kw": asked(0, -np.inf),
        "import_limit_kw": asked(kw, 0),
        "export_limit_kw": asked(kw, 0),
        "rebound_cap_kw": asked(kw),
        "demand_charge_per_kw": asked(10 * dice.money),
        "stored_kwh": {name: asked(kw)},
        "cap_share": {name: asked(0, 0.5)},
        "comfort_shift_k": {name: asked(-2, 2)},
        "pinned_kw": {name: asked(0, kw, -kw)},
    }
    share = dice.pick(0, 0.15, 0.4)
    return Requests(**{key: each for key, each in options.items() if dice.rng.random() < share})


def random_case(seed, kinds):
    dice = Dice(seed)
    site = make_site(
        *(random_asset(dice, kind, f"asset {number}") for number, kind in enumerate(kinds)),
        timezone=dice.pick("UTC", "Europe/Amsterdam", "Australia/Lord_Howe", "America/Santiago"),
        grid={
            key: dice.pick(None, 0, dice.size(1, 30), dice.size(10, 100))
            for key in ("import_limit_kw", "export_limit_kw", "kwmax_kw")
        },
        objective=dice.pick({}, {}, {"cost": 0, "co2": 1}, {"self_consumption": 1, "energy": 0.1}),
    )
    step_minutes, count = dice.pick(15, 30, 60), dice.pick(1, 7, 24, 24)
    # Some start just before a clock change in one of those zones.
    start = MONDAY + timedelta(days=dice.pick(0, 5, 75, 82, 285), hours=int(dice.rng.integers(24)))
    noise, price = dice.rng.normal, dice.money * dice.pick(0.2, 0.2, 0, -0.1)
    forecast = make_forecast(
        count * step_minutes / 60,
        step_minutes,
        start,
        price=price + dice.money * dice.pick(0, 0.1) * noise(size=count),
        export_price=dice.pick(0, price, 0.05 * dice.money),
        load_kw=dice.size(0.1, 50) * abs(noise(size=count)),
        pv_kw=dice.size(0.1, 50) * np.maximum(noise(size=count), 0),
        outdoor_c=dice.between(-25, 40) + 3 * noise(size=count),
        solar_w_m2=300 * abs(noise(size=count)),
        co2_kg_kwh=dice.rng.uniform(0, 0.8, count),
    )
    states = {asset.name: random_state(dice, asset) for asset in site.assets}
    return site, forecast, states, random_requests(dice, site, count)


def plan_and_check(seed, kinds, exact=False):
    site, forecast, states, requests = random_case(seed, kinds)
    planner = Planner(site, exact=exact)
    plan = planner.plan(forecast, states, requests)
    check_plan(site, forecast, states, plan)
    assert np.isfinite(plan.cost)
    if not any(each.kind == "import_limit" for each in plan.shortfalls):
        slack_kw = 1e-4 * (1 + sum(asset.power_kw for asset in site.assets))
        limit_kw = site.grid.import_limit_kw
        assert limit_kw is None or plan.grid_kw.max() <= limit_kw + slack_kw
    flexibility = what_if_map(planner, forecast, states, requests, plan, periods=1, margin_k=0.2)
    assert flexibility.increase.power_kw[0, 0] >= 0 <= flexibility.decrease.power_kw[0, 0]


@settings(max_examples=80, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 2**32), st.lists(st.sampled_from(KINDS), min_size=1, max_size=4))
def test_any_site_in_any_state_has_a_plan_that_passes_the_check(seed, kinds):
    plan_and_check(seed, kinds)
