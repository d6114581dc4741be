"""Finds an asset's class from its `kind`: one of ours, or the entry point of another package."""

from pydantic import ValidationInfo

from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.kinds import class_of_kind, with_kind

ENTRY_POINT_GROUP = "flexadr.assets"
_BUILT_IN = {
    "battery": "battery:Battery",
    "zone": "zone:Zone",
    "tank": "tank:Tank",
    "pool": "pool:Pool",
    "thermostats": "thermostats:Thermostats",
    "ev": "ev:Ev",
    "pv": "pv:Pv",
    "load": "loads:Load",
    "sheddable": "loads:Sheddable",
    "shiftable": "shiftable:Shiftable",
    "generator": "generator:Generator",
}


def asset_class(kind: str) -> type[Asset]:
    """Raises `ValueError` for a kind that no installed package provides."""
    return class_of_kind(kind, Asset, _BUILT_IN, __package__, ENTRY_POINT_GROUP)


def parse_asset(given: object, info: ValidationInfo) -> Asset:
    """A pydantic validator that turns a table into an asset of its kind."""
    if isinstance(given, Asset):
        return given
    table = with_kind(given, "asset", _BUILT_IN)
    return asset_class(table["kind"]).model_validate(table, context=info.context)
