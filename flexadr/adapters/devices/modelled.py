"""Stands in for equipment where none is connected: the site file's own models, run forward."""

from collections.abc import Callable, Mapping

from flexadr.adapters.devices.interface import AssetReading, Setpoint, SiteReading
from flexadr.flexibility.estimators.situation import Situation


class ModelledDevices:
    """Every asset does as it is told, and the load is as forecast. It gives no sensor values, so
    the controller carries each state forward by its model."""

    def __init__(self, situation: Callable[[], Situation]) -> None:
        self._situation = situation
        self._setpoints: Mapping[str, Setpoint] | None = None

    async def read(self) -> SiteReading:
        if self._setpoints is None:
            return SiteReading()
        situation, assets = self._situation(), {}
        conditions = situation.horizon.conditions[0]
        for asset in situation.site.assets:
            power_kw = asset.uncontrolled_kw(conditions)
            if told := self._setpoints.get(asset.name):
                power_kw = max(told.power_kw, power_kw) if asset.kind == "pv" else told.power_kw
            assets[asset.name] = AssetReading(power_kw)
        assets_kw = sum(each.power_kw or 0.0 for each in assets.values())
        return SiteReading(float(situation.horizon.other_kw[0]) + assets_kw, assets)

    async def write(self, setpoints: Mapping[str, Setpoint]) -> None:
        self._setpoints = setpoints

    async def release(self) -> None:
        self._setpoints = None
