"""Whether a site file's points fit its assets, and leave a way back for every command."""

from collections import Counter
from collections.abc import Mapping, Sequence

from flexadr.adapters.devices.link import Device
from flexadr.adapters.devices.points import GATES, THERMOSTATS, Point
from flexadr.core.errors import InputError
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.settings import nearest_hint
from flexadr.flexibility.site import Site


def rooms_of(asset: Asset) -> tuple[Asset, ...]:
    """Those of a plant that is commanded through its rooms' thermostats."""
    return tuple(getattr(asset, "zones", ()))


def wirable(site: Site) -> dict[str, Asset]:
    """All that a point's `asset` may name."""
    return {each.name: each for asset in site.assets for each in (asset, *rooms_of(asset))}


def check_wiring(site: Site, devices: Sequence[Device]) -> None:
    """Raises `InputError`."""
    assets = wirable(site)
    points = [(device, point) for device in devices for point in device.all_points]
    _once("devices are named", [repr(device.name) for device in devices])
    _once("points are named", [repr(point.name) for _, point in points if point.name])
    states = [each for _, each in points if each.reads and not each.reads.endswith("_kw")]
    _once("points read", [f"{each.asset or 'the site'}'s {each.reads}" for each in states])
    for device, point in points:
        try:
            _check_point(assets, device, point)
        except InputError as error:
            raise InputError(f"device {device.name!r}, point {point.label!r}: {error}") from None
    for asset in assets.values():
        commands = [(d.name, p) for d, p in points if p.writes and p.asset == asset.name]
        if len(names := {name for name, _ in commands}) > 1:
            raise InputError(
                f"{' and '.join(sorted(names))} both command {asset.name!r}; keep to one device"
            )
        if commands:
            _check_way_back(asset.name, [point for _, point in commands])


def _once(what: str, names: Sequence[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} {what} {name}; keep one")


def _check_point(assets: Mapping[str, Asset], device: Device, point: Point) -> None:
    if device.age_limit(point) <= (point.every or device.every):
        raise InputError("max_age must be longer than every")
    if point.asset is None:
        return
    if (asset := assets.get(point.asset)) is None:
        hint = nearest_hint(point.asset, list(assets))
        raise InputError(f"the site has no asset named {point.asset!r}; {hint}")
    if point.writes and rooms_of(asset):
        raise InputError(f"{asset.name!r} is commanded through its rooms; name one of those")
    known = ["power_kw", *asset.measured, "overridden"]
    if point.reads and point.reads not in known:
        raise InputError(f"a {asset.kind} has no {point.reads}; {nearest_hint(point.reads, known)}")
    if point.writes and not asset.flexible:
        cure = "set curtailable = true" if asset.kind == "pv" else "remove the point"
        raise InputError(f"{asset.name!r} takes no commands; {cure}")
    if point.writes in THERMOSTATS and "temperature_c" not in asset.measured:
        raise InputError(f"a {asset.kind} has no thermostat")
    if point.writes == "current_a" and getattr(asset, "discharge_kw", None):
        raise InputError("a current limit cannot discharge; remove the asset's discharge_kw")


def _check_way_back(asset: str, points: Sequence[Point]) -> None:
    if all(point.writes in ("constant", "timeout_s") for point in points):
        raise InputError(f"no point carries the plan to {asset!r}; add one, such as power_kw")
    stuck = [point for point in points if point.release is None and not point.relinquishes]
    if any(point.writes in GATES and point not in stuck for point in points):
        return
    for point in stuck:
        if point.writes != "timeout_s":
            raise InputError(
                f"point {point.label!r} has no way back to the device's own control; give it "
                'release = VALUE or release = "previous", or release a mode or constant instead'
            )
