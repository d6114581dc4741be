"""The community file's `[control]`, `[[device]]` and `[[feed]]` tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import time, timedelta
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from flexadr.adapters.devices.kinds import parse_device
from flexadr.adapters.devices.link import SECOND, Device
from flexadr.adapters.feeds.settings import FeedSettings
from flexadr.adapters.fetching import SitePath
from flexadr.adapters.files.community import read_community
from flexadr.adapters.files.units import find_unit
from flexadr.adapters.files.vocabulary import words
from flexadr.core.errors import InputError
from flexadr.core.times import HOUR, MINUTE
from flexadr.core.validation import describe_invalid
from flexadr.flexibility.schedule import ClockTime
from flexadr.flexibility.settings import Duration, Name, Settings, nearest_hint
from flexadr.flexibility.site import Site
from flexadr.portfolio.community.description import PERIOD, Community
from flexadr.ven.community.parts import wired_site

MAX_DEVICES, MAX_FEEDS = 1000, 20
_READS_PER_LEASE = 3
T = TypeVar("T")


class CommunityControl(Settings):
    """Commands are worked out every `tick`, and renewed with each reading of the devices.

    `grid_present` and the imbalance points are points' names. `devices` names a function that
    returns the `Devices`, in place of `[[device]]` tables.
    """

    forecast: SitePath | None = None
    trade_at: ClockTime = time(11)
    tick: Annotated[Duration, Field(ge=MINUTE, le=PERIOD)] = 5 * MINUTE
    read_every: Annotated[Duration, Field(ge=SECOND, le=PERIOD)] = 10 * SECOND
    lease: Annotated[Duration, Field(ge=3 * SECOND, le=HOUR)] | None = None
    devices: Annotated[str, Field(pattern=r"^[^:]+:\w+$")] | None = None
    grid_present: Name | None = None
    imbalance_feed: Name | None = None
    imbalance_point: Name | None = None
    imbalance_export_point: Name | None = None

    @property
    def lease_length(self) -> timedelta:
        return self.lease or max(5 * MINUTE, _READS_PER_LEASE * self.read_every)

    @property
    def price_points(self) -> list[str]:
        """For being short, and if it differs, for being long."""
        return list(filter(None, (self.imbalance_point, self.imbalance_export_point)))

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if PERIOD % self.tick or self.tick % self.read_every:
            raise ValueError("tick must divide 15 minutes, and read_every must divide tick")
        if self.lease_length < _READS_PER_LEASE * self.read_every:
            raise ValueError(f"lease must be at least {_READS_PER_LEASE} times read_every")
        if self.imbalance_feed and self.imbalance_point:
            raise ValueError("give imbalance_feed or imbalance_point, not both")
        if self.imbalance_export_point and not self.imbalance_point:
            raise ValueError("imbalance_export_point needs an imbalance_point")
        return self


@dataclass(frozen=True, slots=True)
class CommunityFile:
    """`feeds` begin with the forecast file. `site` has the assets that `devices` name. A price
    point's value times its `price_factors` is per kWh."""

    path: Path
    community: Community
    control: CommunityControl
    feeds: tuple[FeedSettings, ...]
    devices: tuple[Device, ...]
    site: Site
    price_factors: Mapping[str, float]


def load_community_file(path: Path | str) -> CommunityFile:
    """For running it. Raises `InputError` that names the file, the table, the key and the cure."""
    path = Path(path)
    community, tables = read_community(path)
    try:
        return _checked(path, community, tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(path: Path, community: Community, tables: Mapping[str, Any]) -> CommunityFile:
    control = _table("[control]", TypeAdapter(CommunityControl), tables.get("control", {}), path)
    any_device = TypeAdapter[Device](Annotated[Device, BeforeValidator(parse_device)])
    devices = _tables("device", any_device, tables, path, MAX_DEVICES)
    feeds = _tables("feed", TypeAdapter(FeedSettings), tables, path, MAX_FEEDS)
    if control.forecast is not None:
        feeds = (FeedSettings(name="forecast", file=control.forecast), *feeds)
    names = [feed.name for feed in feeds]
    if len(set(names)) < len(names):
        raise InputError('two feeds have one name, or one is named "forecast"; give each its own')
    if not set(names) - {control.imbalance_feed}:
        raise InputError('it has no forecast; add [control] with forecast = "FILE", or a [[feed]]')
    if control.imbalance_feed and control.imbalance_feed not in names:
        hint = nearest_hint(control.imbalance_feed, names)
        raise InputError(f"[control]: no feed is named {control.imbalance_feed!r}; {hint}")
    if community.passive_balancing and not (control.imbalance_feed or control.imbalance_point):
        raise InputError("passive_balancing needs imbalance_feed or imbalance_point in [control]")
    if bool(devices) == bool(control.devices):
        raise InputError(
            'it needs [[device]] tables or devices = "FILE.py:FUNCTION" in [control]'
            + (", not both" if devices else "")
        )
    site = wired_site(community, devices, may_island=bool(control.grid_present))
    factors = dict.fromkeys(control.price_points, 1.0)
    if devices:
        factors = _check_named_points(control, devices)
    return CommunityFile(path, community, control, feeds, devices, site, factors)


def _check_named_points(control: CommunityControl, devices: tuple[Device, ...]) -> dict[str, float]:
    """Returns the price points' factors."""
    units = {p.name: p.unit for each in devices for p in each.all_points if p.name and not p.writes}
    for name in filter(None, (control.grid_present, *control.price_points)):
        if name not in units:
            hint = nearest_hint(name, list(units)) if units else "give a [[device.point]] that name"
            raise InputError(f"[control]: no point is named {name!r}; {hint}")
    factors = {}
    for name in control.price_points:
        unit = find_unit(words(units[name] or ""), is_price=True)
        if unit is None or unit.kind != "price":
            raise InputError(f'point {name!r} needs the unit of its price, as in unit = "EUR/MWh"')
        factors[name] = unit.factor
    return factors


def _tables(
    key: str, kind: TypeAdapter[T], tables: Mapping[str, Any], path: Path, most: int
) -> tuple[T, ...]:
    listed = tables.get(key, [])
    if not isinstance(listed, list) or len(listed) > most:
        raise InputError(f"it takes up to {most} {key}s; start each with [[{key}]]")
    found = []
    for number, table in enumerate(listed, 1):
        name = table.get("name") if isinstance(table, dict) else None
        place = f"{key} {name[:60]!r}" if isinstance(name, str) else f"{key} {number}"
        found.append(_table(place, kind, table, path))
    return tuple(found)


def _table(place: str, kind: TypeAdapter[T], table: object, path: Path) -> T:
    try:
        return kind.validate_python(table, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(f"{place}: {describe_invalid(error)}") from None
