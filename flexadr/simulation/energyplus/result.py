"""What came of a trial on an EnergyPlus building."""

import math
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from statistics import median

from flexadr.simulation.energyplus.dispatches import Dispatch


@dataclass(frozen=True, slots=True)
class Discomfort:
    """Under the VEN, and under the building's own controls."""

    discomfort_kh: float
    reference_discomfort_kh: float


@dataclass(frozen=True, slots=True)
class Result:
    """`passed_over` are the times at which the site confirmed nothing."""

    model: Path
    weather: Path
    start: datetime
    end: datetime
    learn_days: int
    comfort_c: tuple[float, float]
    zones: list[str]
    zones_left_out: list[str]
    events: list[Dispatch]
    passed_over: list[Dispatch]
    occupied: Discomfort
    with_anyone_in: Discomfort

    @property
    def median_error(self) -> float:
        """Of true against confirmed, as a share; NaN if nothing was confirmed."""
        errors = [abs(each.true_kwh / each.confirmed_kwh - 1) for each in self.events]
        return median(errors) if errors else math.nan

    @property
    def confirmed_share(self) -> float:
        """Of the potential, summed over the events and the times passed over."""
        potential_kwh = sum(max(each.potential_kwh, 0) for each in self.events + self.passed_over)
        confirmed_kwh = sum(each.confirmed_kwh for each in self.events)
        return confirmed_kwh / potential_kwh if potential_kwh else math.nan

    def to_record(self) -> dict[str, object]:
        """What `flexadr simulate energyplus --json` prints."""
        return {
            "model": self.model.name,
            "weather": self.weather.name,
            "start": self.start,
            "end": self.end,
            "learn_days": self.learn_days,
            "comfort_c": self.comfort_c,
            "zones": self.zones,
            "zones_left_out": self.zones_left_out,
            "events": [self._event_record(each) for each in self.events],
            "passed_over": [self._event_record(each) for each in self.passed_over],
            "median_error": self.median_error,
            "confirmed_share": self.confirmed_share,
            **asdict(self.occupied),
            "with_anyone_in": asdict(self.with_anyone_in),
        }

    def _event_record(self, event: Dispatch) -> dict[str, object]:
        start, end = (each.astimezone(self.start.tzinfo) for each in (event.start, event.end))
        return {"kind": "dispatch", **asdict(event), "start": start, "end": end}
