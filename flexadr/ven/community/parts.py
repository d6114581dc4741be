"""A community's equipment as the device layer's assets, each named HOUSE/PART."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import ClassVar

from flexadr.adapters.devices.link import Device
from flexadr.adapters.devices.points import THERMOSTATS, Point
from flexadr.adapters.devices.wiring import check_wiring
from flexadr.core.errors import InputError
from flexadr.flexibility.assets.base import Asset, Contribution, State
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.problem import Problem
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.settings import NotNegative, nearest_hint
from flexadr.flexibility.site import GridLimits, Site
from flexadr.portfolio.community.description import Community, House

HEAT_PARTS = ("pump", "diverter", "hot_tank", "buffer", "floor", "room")
THERMOMETERS = ("hot_tank", "buffer", "floor", "room")  # in the order of `HouseStates`
COILS = ("hot_tank", "buffer")
_WITHOUT_POWER = ("diverter", "floor", "room")
_SHARES = ("%", "share")


class _HeatPart(Asset):
    """Only wired and clamped: the community plans its heat as a pool."""

    least_kw: NotNegative = 0.0
    is_commanded: bool = True

    @property
    def flexible(self) -> bool:
        return self.is_commanded

    @property
    def least_running_kw(self) -> float:
        return self.least_kw

    def power_range(self, state: State, conditions: Conditions) -> tuple[float, float]:
        return 0.0, self.power_kw

    def add_to(self, problem: Problem, state: State, requests: Requests) -> Contribution:
        raise InputError(f"{self.name!r} is part of a community, and is not planned by itself")


class _WarmPart(_HeatPart):
    measured: ClassVar[tuple[str, ...]] = ("temperature_c",)


def part_name(house: House, part: str) -> str:
    return f"{house.name}/{part}"


def parts_of(house: House) -> dict[str, bool]:
    """Those that it has, and whether each can take a command."""
    electric = {"battery": house.battery_kwh * house.battery_kw, "pv": house.pv_kw}
    idle = {"room", *(() if house.coil_kw else COILS)}
    return {part: True for part, size in electric.items() if size} | {
        part: part not in idle for part in HEAT_PARTS
    }


def commanded_parts(community: Community, devices: Sequence[Device]) -> set[str]:
    """The assets that have a point to write; with no devices, all that could have one."""
    if devices:
        return {p.asset for each in devices for p in each.all_points if p.writes and p.asset}
    return {
        part_name(house, part)
        for house in community.houses
        for part, takes_commands in parts_of(house).items()
        if takes_commands
    }


def wired_site(community: Community, devices: Sequence[Device], *, may_island: bool) -> Site:
    """With the assets that the devices name. Raises `InputError` for wiring that falls short."""
    points: dict[str | None, list[Point]] = defaultdict(list)
    for device in devices:
        for point in device.all_points:
            points[point.asset].append(point)
    known = {part_name(h, part): (h, part) for h in community.houses for part in parts_of(h)}
    assets = []
    for name in filter(None, points):
        if name not in known:
            house = name.rpartition("/")[0]
            near = [each for each, (of, _) in known.items() if of.name == house] or list(known)[:8]
            raise InputError(f"the community has no asset {name!r}; {nearest_hint(name, near)}")
        _check_points(name, *known[name], points[name])
        assets.append(_asset(*known[name], any(each.writes for each in points[name])))
    limits = GridLimits(
        import_limit_kw=community.limit_kw, export_limit_kw=community.most_export_kw
    )
    # It is never planned, so a site's limit on assets does not apply.
    site = Site(name=community.name, timezone=community.timezone, grid=limits)
    site = site.model_copy(update={"assets": tuple(assets)})
    check_wiring(site, devices)
    if devices and not any(each.reads == "grid_kw" for each in points[None]):
        raise InputError('no point reads the connection; add one with reads = "grid_kw"')
    for each in community.houses:
        _check_whole(each, points, may_island)
    return site


def _asset(house: House, part: str, is_commanded: bool) -> Asset:
    name = part_name(house, part)
    if part == "battery":  # the house's file has its own limits on these
        sizes = {"power_kw": house.battery_kw, "capacity_kwh": house.battery_kwh}
        return Battery(name=name, power_kw=1, capacity_kwh=1).model_copy(update=sizes)
    if part == "pv":
        return Pv(name=name, power_kw=house.pv_kw, curtailable=is_commanded)
    # A valve is rated at 1, so that its share of that is how far it is open.
    rated_kw, least_kw = 1.0, float(part == "diverter")
    if part == "pump":
        rated_kw, least_kw = house.pump_heat_kw, house.pump_min_heat_kw
    elif part in COILS:
        rated_kw = least_kw = house.coil_kw or 1.0
    return (_WarmPart if part in THERMOMETERS else _HeatPart)(
        name=name, kind=part, power_kw=rated_kw, least_kw=least_kw, is_commanded=is_commanded
    )


def _check_points(name: str, house: House, part: str, points: Sequence[Point]) -> None:
    for point in points:
        is_power, problem = point.quantity.endswith("_kw"), ""
        if point.writes and not parts_of(house)[part]:
            problem = "takes no commands; remove the point"
        elif point.writes in THERMOSTATS:
            problem = 'is not run by a thermostat; write "power_kw" or "relay"'
        elif is_power and part in _WITHOUT_POWER and point.reads:
            problem = "has no power to read; remove the point"
        elif is_power and part in _WITHOUT_POWER and point.unit not in _SHARES:
            problem = 'is a valve; write how far it is open, with unit = "%" or "share"'
        elif is_power and part == "pump" and point.reads and point.unit in _SHARES:
            problem = "is rated in heat, but read in electricity; give that in W or kW"
        if problem:
            raise InputError(f"{name!r} {problem}")


def _check_whole(house: House, points: Mapping[str | None, list[Point]], may_island: bool) -> None:
    """What is commanded has the readings that its commands rest on."""

    def has(part: str, reading: str | None = None) -> bool:
        own = points.get(part_name(house, part), ())
        return any(each.reads == reading if reading else each.writes for each in own)

    needs: list[tuple[str, str | None]] = []
    if has("battery"):
        needs += [("battery", "soc"), *[("battery", "power_kw")] * may_island]
    if has("pv"):
        needs += [("pv", "power_kw")]
    if any(map(has, HEAT_PARTS)):
        needs += [(part, None) for part in HEAT_PARTS if parts_of(house)[part]]
        needs += [(part, "temperature_c") for part in THERMOMETERS]
    lacking = [
        f"{f'reads {reading} of' if reading else 'commands'} {part_name(house, part)!r}"
        for part, reading in needs
        if not has(part, reading)
    ]
    if lacking:
        raise InputError(
            f"house {house.name!r} is wired in part; add a point that {', one that '.join(lacking)}"
        )
