"""DC bus signalling: each converter takes its mode from the bus voltage alone."""

from flexadr.core.errors import InputError
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.ev import Ev
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.fast.settings import DcBus


def bus_power_kw(bus: DcBus, asset: Asset, voltage_v: float) -> float:
    """Positive when taken from the bus; for PV, the most to make. It never falls as the voltage
    rises. Raises `InputError` for an asset that has no band."""
    share = bus.share[asset.name]
    if isinstance(asset, Battery | Ev):
        discharge_kw = asset.discharge_kw if asset.discharge_kw is not None else asset.power_kw
        charging, discharging = (
            _into(bus.charge_v, voltage_v),
            1 - _into(bus.discharge_v, voltage_v),
        )
        return share * (charging * asset.power_kw - discharging * discharge_kw)
    if not asset.generates:
        raise InputError(
            f"{asset.name!r} is a {asset.kind}; the bus can have a battery, ev, pv or generator"
        )
    key, band = (
        ("curtail_v", bus.curtail_v) if isinstance(asset, Pv) else ("import_v", bus.import_v)
    )
    if band is None:
        raise InputError(f"{key} is missing, which {asset.name!r} needs")
    if isinstance(asset, Pv):
        return -asset.power_kw * (1 - share * _into(band, voltage_v))
    return -asset.power_kw * share * (1 - _into(band, voltage_v))


def _into(band: tuple[float, float], voltage_v: float) -> float:
    return min(max((voltage_v - band[0]) / (band[1] - band[0]), 0.0), 1.0)
