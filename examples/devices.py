"""Made-up equipment for examples/site.toml. Put your own drivers' calls in its place."""

from flexadr import AssetReading, SiteReading


class Workshop:
    def __init__(self):
        self.powers_kw = {}

    async def read(self):
        assets = {name: AssetReading(power_kw=kw) for name, kw in self.powers_kw.items()}
        return SiteReading(grid_kw=4.0 + sum(self.powers_kw.values()), assets=assets, outdoor_c=6.0)

    async def write(self, setpoints):
        self.powers_kw = {name: setpoint.power_kw for name, setpoint in setpoints.items()}

    async def release(self):
        self.powers_kw = {}
