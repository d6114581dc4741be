"""Finds an asset's class from its `kind`: one of ours, or the entry point of another package."""

from collections.abc import Mapping
from importlib import import_module

from pydantic import ValidationInfo

from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.settings import nearest_hint

ENTRY_POINT_GROUP = "flexadr.assets"
_BUILT_IN = {
    "battery": "battery.Battery",
    "zone": "zone.Zone",
    "tank": "tank.Tank",
    "pool": "pool.Pool",
    "thermostats": "thermostats.Thermostats",
    "ev": "ev.Ev",
    "pv": "pv.Pv",
    "load": "loads.Load",
    "sheddable": "loads.Sheddable",
    "shiftable": "shiftable.Shiftable",
    "generator": "generator.Generator",
}


def asset_class(kind: str) -> type[Asset]:
    """Raises `ValueError` for a kind that no installed package provides."""
    if kind in _BUILT_IN:
        module, _, name = _BUILT_IN[kind].partition(".")
        found = getattr(import_module(f"{__package__}.{module}"), name)
    else:
        from importlib.metadata import entry_points

        others = entry_points(group=ENTRY_POINT_GROUP)
        if kind not in others.names:
            hint = nearest_hint(kind[:60], [*_BUILT_IN, *sorted(others.names)])
            raise ValueError(f"kind {kind[:60]!r} is not known; {hint}")
        found = others[kind].load()
    if not (isinstance(found, type) and issubclass(found, Asset)):
        raise ValueError(f"the package that provides kind {kind!r} does not give an Asset class")
    return found


def parse_asset(given: object, info: ValidationInfo) -> Asset:
    """A pydantic validator that turns a table into an asset of its kind."""
    if isinstance(given, Asset):
        return given
    if not isinstance(given, Mapping):
        raise ValueError("must be a table; start each asset with [[asset]]")
    if "kind" not in given:
        raise ValueError(f"kind is missing; use one of {', '.join(_BUILT_IN)}")
    kind = str(given["kind"]).strip().lower()
    return asset_class(kind).model_validate({**given, "kind": kind}, context=info.context)
