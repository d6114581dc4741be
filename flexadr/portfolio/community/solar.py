"""How much of the load is met by the community's own PV, at once or through the battery."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Floats


@dataclass(slots=True)
class SolarLedger:
    """PV goes first to the load and then to the battery. The battery's solar energy goes first to
    the load, and its other energy first to export. Losses are not counted as use."""

    efficiency: float
    held_kwh: float = 0.0

    def add(
        self, load_kw: float, pv_kw: float, battery_kw: float, battery_kwh: float, hours: float
    ) -> float:
        """Books a step that ends with `battery_kwh` stored. Returns the solar power used."""
        direct_kw, stored_kw = max(0.0, min(load_kw, pv_kw)), 0.0
        if battery_kw > 0:
            self.held_kwh += max(0.0, min(battery_kw, pv_kw - direct_kw)) * self.efficiency * hours
        else:
            most_kw = self.held_kwh * self.efficiency / hours
            stored_kw = max(0.0, min(-battery_kw, load_kw - direct_kw, most_kw))
            self.held_kwh -= stored_kw * hours / self.efficiency
        self.held_kwh = max(0.0, min(self.held_kwh, battery_kwh))
        return direct_kw + stored_kw

    def add_all(
        self, load_kw: Floats, pv_kw: Floats, battery_kw: Floats, battery_kwh: Floats, hours: float
    ) -> tuple[Floats, Floats]:
        """The solar power used in each step, and the solar energy held at its end."""
        steps = np.column_stack((load_kw, pv_kw, battery_kw, battery_kwh)).tolist()
        booked = [
            (self.add(load, pv, kw, kwh, hours), self.held_kwh) for load, pv, kw, kwh in steps
        ]
        used_kw, held_kwh = np.array(booked).T
        return used_kw, held_kwh
