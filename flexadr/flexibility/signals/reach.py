"""Which of a site's assets a signal reaches."""

from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.assets.storage import Storage
from flexadr.flexibility.site import Site

Kind = SignalKind
CHARGE_STATES = (Kind.CHARGE_STATE, Kind.CHARGE_STATE_DELTA, Kind.CHARGE_STATE_MULTIPLIER)
THERMOSTAT_SIGNALS = (Kind.CONTROL_LEVEL_OFFSET, Kind.CONTROL_SETPOINT)
LOAD_SIGNALS = (Kind.CONTROL_CAPACITY, Kind.CONTROL_PERCENT_OFFSET)

_WHOLE_SITE = {"Energy_Management_System", "Managed_Commercial_and_Industrial_Loads"}
_DEVICE_CLASSES = {
    "battery": {"Storage", "RESU"},
    "ev": {"Electric_Vehicle", "EVSE"},
    "zone": {"Thermostat", "Strip_Heater", "Baseboard_Heater"},
    "thermostats": {"Thermostat"},
    "tank": {"Water_Heater"},
    "pool": {"Pool_Pump", "Hot_tub"},
    "pv": {"Smart_Inverter", "Generation_Systems"},
    "generator": {"Generation_Systems"},
    "shiftable": {"Smart_Appliance", "Irrigation_Pump"},
    "sheddable": {
        "Load_Control_Switch",
        "Simple_Residential_On_Off_Loads",
        "Interior_Lighting",
        "Exterior_Lighting",
    },
}


def assets_reached(site: Site, span: SignalSpan) -> list[Asset]:
    """The flexible assets of the span's device classes that its kind can act on."""
    classes = set(span.device_classes) or _WHOLE_SITE
    assets = [
        asset
        for asset in site.assets
        if asset.flexible and classes & (_WHOLE_SITE | _DEVICE_CLASSES.get(asset.kind, set()))
    ]
    if span.kind in CHARGE_STATES:
        stores: list[Asset] = [asset for asset in assets if isinstance(asset, Storage)]
        return [asset for asset in stores if asset.kind == "battery"] or stores
    if span.kind in THERMOSTAT_SIGNALS:
        return [asset for asset in assets if asset.kind in ("zone", "thermostats")]
    if span.kind in LOAD_SIGNALS and classes & _WHOLE_SITE:
        return [asset for asset in assets if not asset.generates and asset.kind != "battery"]
    return assets
