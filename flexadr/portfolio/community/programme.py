"""What a community has bought and sold for a day, and how it means to get there."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import parse_time
from flexadr.flexibility.plan import Shortfall
from flexadr.portfolio.community.stores import Stores

VERSION = 1
POWERS = ("grid_kw", "load_kw", "heat_kw", "pv_kw", "battery_kw", "own_solar_kw")
COLUMNS = ("price", "export_price", *POWERS, *Stores._fields)
_FIGURES = ("dial", "solar_value_per_kwh", "wear_cost")


@dataclass(frozen=True, slots=True, eq=False)
class Programme:
    """`columns` has prices, mean powers, and the fields of `Stores` at each step's end.

    `grid_kw` is what is traded, `heat_kw` the electricity for pumps and coils, and `load_kw` all
    other use. `solar_value_per_kwh` is what the last kWh of own solar cost at this `dial`.
    """

    grid: TimeGrid
    columns: Mapping[str, Floats]
    dial: float
    solar_value_per_kwh: float
    wear_cost: float
    shortfalls: tuple[Shortfall, ...] = ()

    def series(self, name: str) -> Series:
        return Series(self.grid, self.columns[name])

    def stores_at(self, moment: datetime) -> Stores:
        """At the end of one of its steps. Raises `InputError` for any other time."""
        steps, rest = divmod(moment - self.grid.start, self.grid.step)
        if rest or not 1 <= steps <= self.grid.count:
            raise InputError(f"no step of the earlier programme ends at {moment.isoformat()}")
        return Stores(*(float(self.columns[name][steps - 1]) for name in Stores._fields))

    @property
    def traded_price(self) -> Floats:
        columns = self.columns
        return np.where(columns["grid_kw"] < 0, columns["export_price"], columns["price"])

    @property
    def energy_cost(self) -> float:
        return float(self.columns["grid_kw"] @ self.traded_price) * self.grid.step_h

    @property
    def solar_share(self) -> float:
        """Of all use, heat included, the part that own PV meets."""
        used_kw = float((self.columns["load_kw"] + self.columns["heat_kw"]).sum())
        return float(self.columns["own_solar_kw"].sum()) / used_kw if used_kw else 0.0

    def to_record(self, zone: tzinfo) -> dict[str, Any]:
        """As JSON can hold it."""

        def local(short: Shortfall) -> dict[str, Any]:
            ends = {"time": short.time, "end": short.end}
            return asdict(short) | {
                key: at.astimezone(zone).isoformat() for key, at in ends.items()
            }

        rows = np.column_stack([self.columns[name] for name in COLUMNS]).round(8) + 0.0
        return {
            "version": VERSION,
            **{name: getattr(self, name) for name in (*_FIGURES, "energy_cost", "solar_share")},
            "cost": self.energy_cost + self.wear_cost,
            "shortfalls": [local(each) for each in self.shortfalls],
            "step_s": self.grid.step.total_seconds(),
            "steps": [
                {"start": start.isoformat(), **dict(zip(COLUMNS, row, strict=True))}
                for start, row in zip(self.grid.times(zone), rows.tolist(), strict=True)
            ],
        }

    @classmethod
    def from_record(cls, record: object) -> "Programme":
        """Without its shortfalls. Raises `InputError` for anything else, or a newer version."""
        cure = "make it with `flexadr community plan --output`"
        if not isinstance(record, Mapping) or type(record.get("version")) is not int:
            raise InputError(f"it is not a programme; {cure}")
        if record["version"] != VERSION:
            raise InputError(f"this flexadr reads programmes of version {VERSION}; upgrade flexadr")
        try:
            steps, figures = record["steps"], [float(record[name]) for name in _FIGURES]
            rows = np.array([[step[name] for name in COLUMNS] for step in steps], np.float64)
            starts = [parse_time(step["start"]) for step in steps]
            grid = TimeGrid(starts[0], timedelta(seconds=record["step_s"]), len(starts))
            even = starts == grid.times() and record["step_s"] in (900, 1800, 3600)
        except KeyError as error:
            raise InputError(f"it lacks {error.args[0]}; {cure}") from None
        except (TypeError, ValueError, IndexError, AttributeError, OverflowError):
            raise InputError(f"a step has a time or a number that is none; {cure}") from None
        if not even or rows.ndim != 2 or not (np.abs(np.append(rows, figures)) < 1e10).all():
            raise InputError(f"its steps have a gap or an empty value; {cure}")
        dial, solar_value, wear_cost = figures
        return cls(grid, dict(zip(COLUMNS, rows.T, strict=True)), dial, solar_value, wear_cost)
