"""SABINA's building (Energies, 2020) in our simulator, beside the figures that the study published.

python benchmarks/sabina.py

The study gives the equipment, the reference and the activations. Its weather, loads, prices and
building physics are not published, so those are made up here, and sized to its reference's import.
"""

import copy
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.series import Series
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.site import Site
from flexadr.measurement.indicators.fanger import comfort_category, predicted_mean_vote
from flexadr.simulation.made_up import bump, clear_sky_w_m2, local_clock
from flexadr.simulation.member import WARM_UP, Member
from flexadr.simulation.noise import drift
from flexadr.simulation.reference import Reference
from flexadr.simulation.surroundings import TICK, Surroundings

ZONE = ZoneInfo("Europe/Madrid")
START = datetime(2019, 3, 5, tzinfo=ZONE)
STEP = 15 * MINUTE
DAYS = [TimeGrid(START + day * DAY, STEP, 96) for day in (0, 1)]
BOTH = TimeGrid(START, STEP, 192)
# Start, direction, and the study's Wh in the map, confirmed and delivered.
ACTIVATIONS = (
    (START + 8 * HOUR, Direction.DECREASE, (5939, 3091, 2169)),
    (START + 40 * HOUR, Direction.INCREASE, (6163, 6534, 5635)),
)
PUBLISHED_CHANGES = ((-7, -13, -8, -11), (-5, -7, -6, -5))
DWELLING = {
    "kind": "zone",
    "power_kw": 1.8,
    "cop": [[0, 2.6], [15, 3.8]],
    "resistance_k_per_kw": 5.0,
    "capacity_kwh_per_k": 7.0,
    "comfort_c": [20, 23],
    "comfort_margin_k": 0.3,
    "flex_reserve_k": 0.5,
    "temperature_c": 21,
}


def commissioned():
    random = np.random.default_rng(0)
    hours = TimeGrid.covering(START - WARM_UP, START + 4 * DAY, HOUR)
    hour, _, _ = local_clock(hours, ZONE)
    clearness = np.clip(0.55 + 0.25 * drift(random, hours, DAY), 0.15, 0.9)
    for day, share in zip(DAYS, (0.9, 0.2), strict=True):
        clearness[hours.overlap(day.start, day.end) > 0] = share
    usual_kw = 1.5 + 1.6 * bump(hour, 8, 1.3) + 1.4 * bump(hour, 14, 1.5) + 3 * bump(hour, 20.5, 2)
    load_kw = Series(hours, usual_kw * np.exp(0.12 * drift(random, hours, 2 * HOUR)))
    outdoor_c = 8 + 4 * np.cos(2 * np.pi * (hour - 15) / 24) + drift(random, hours, DAY)
    solar_w_m2 = clear_sky_w_m2(hours, ZONE, np.radians(41.1)) * clearness
    around = Surroundings.from_series(
        load_kw, Series(hours, outdoor_c), Series(hours, solar_w_m2), random
    )
    assets = [DWELLING | {"name": f"dwelling {number}"} for number in range(1, 5)]
    assets += [
        {"name": "pv", "kind": "pv", "power_kw": 10.8},
        {
            "name": "battery",
            "kind": "battery",
            "capacity_kwh": 10,
            "power_kw": 4,
            "soc": 0,
            "flex_reserve_soc": 0.2,
        },
    ]
    site = Site.model_validate({"name": "Tarragona", "timezone": ZONE.key, "asset": assets})
    peaks = bump(hour, 10, 2.5) + bump(hour, 20.5, 2)
    penalties = {  # per kWh taken from the grid
        "energy": np.ones(hours.count),
        "cost": 0.105 + 0.035 * peaks,
        "CO2": 0.2 + 0.06 * peaks,
        "primary energy": 2.2 + 0.25 * peaks,
    }
    member = Member.commissioned(site, around, START, random)
    return member, {name: Series(hours, values) for name, values in penalties.items()}


def activate(member, start, direction, asked_wh, spans):
    """An hour ahead, asks for what the study asked, or for the map's entry if that is less."""
    now, window = start - HOUR, TimeGrid(start, STEP, 4)
    member.run(now, now + TICK, spans)
    offered = member.controller.flexibility()
    offer_kw = offered.offers(direction).power_held_kw(HOUR)[4]
    confirmed_kw, twin = min(offer_kw, asked_wh / 1000), member.twin()
    change_kw = direction.sign * confirmed_kw
    event = SignalSpan(SignalKind.DISPATCH, change_kw, "kW", start, window.end, str(direction))
    member.controller.decide(event.event_id, [*spans, event])
    member.run(now + TICK, window.end, [*spans, event])
    twin.run(now + TICK, window.end, spans)
    true_kw = (member.building.grid_kw.on(window) - twin.building.grid_kw.on(window)).mean()
    return 1000 * np.array([offer_kw, confirmed_kw, direction.sign * true_kw])


def comfort(building) -> str:
    air_c = np.array([building.state(zone.name).on(BOTH) for zone in building.zones])
    hour = np.broadcast_to(local_clock(BOTH, ZONE)[0], air_c.shape).ravel()
    awake, air_c = (hour >= 6) & (hour < 23), air_c.ravel()
    met, clo = np.where(awake, 1.2, 0.8), np.where(awake, 1.0, 2.5)
    share = np.mean(comfort_category(predicted_mean_vote(air_c, air_c, 0.1, 50, met, clo)) <= 2)
    return f"{share:.0%} in category II or better, mean {air_c.mean():.1f} C"


def main() -> None:
    member, penalties = commissioned()
    reference = copy.deepcopy(member.building)
    Reference().run(reference, BOTH.start, BOTH.end)
    price = penalties["cost"]
    pairs = zip(price.grid.times(), price.values.tolist(), strict=True)
    spans = [SignalSpan(SignalKind.PRICE, value, "", at, at + HOUR, "price") for at, value in pairs]
    now = BOTH.start
    for start, direction, published_wh in ACTIVATIONS:
        member.run(now, start - HOUR, spans)
        ours_wh, now = activate(member, start, direction, published_wh[1], spans), start + HOUR
        for name, (mapped, confirmed, delivered) in (("ours", ours_wh), ("study", published_wh)):
            figures = f"map {mapped:.0f}, confirmed {confirmed:.0f}, delivered {delivered:.0f} Wh"
            kept = f"{delivered / confirmed:.0%}" if confirmed else "nothing was offered"
            print(f"{direction}, {name}: {figures} ({kept})")
    member.run(now, BOTH.end, spans)
    for name, building, published in (
        ("reference", reference, "206.8, 5.1"),
        ("optimised", member.building, "187.3, 1.0"),
    ):
        grid_kwh = building.grid_kw.on(BOTH) * BOTH.step_h
        flows = f"{np.maximum(grid_kwh, 0).sum():.1f}, {np.maximum(-grid_kwh, 0).sum():.1f}"
        print(f"{name}: import, export {flows} kWh (study: {published}); {comfort(building)}")
    for number, (day, published) in enumerate(zip(DAYS, PUBLISHED_CHANGES, strict=True), start=1):
        ours, usual = (np.maximum(each.grid_kw.on(day), 0) for each in (member.building, reference))
        for (name, penalty), percent in zip(penalties.items(), published, strict=True):
            change = (ours @ penalty.on(day)) / (usual @ penalty.on(day)) - 1
            print(f"day {number}, {name}: {100 * change:+.0f} % (study: {percent} %)")


if __name__ == "__main__":
    main()
