"""A `[[device.point]]` table: one value that is read or written, whatever the protocol."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from flexadr.adapters.devices.units import units_of
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.settings import (
    Duration,
    Name,
    NotNegative,
    Number,
    Positive,
    Settings,
    lower_case,
    nearest_hint,
)

Value = StrictBool | float | Annotated[str, Field(max_length=1000)]  # as a device takes or gives it
PREVIOUS = "previous"
SITE_READINGS = ("grid_kw", "outdoor_c", "solar_w_m2", "dew_point_c")
FLAGS = ("plugged", "overridden")
THERMOSTATS = ("heating_c", "cooling_c")
POWERS = ("power_kw", "charge_kw", "discharge_kw", "limit_kw")
GATES = ("mode", "constant")  # those that can switch outside control as a whole on and off
COMMANDS = (*POWERS, "current_a", *THERMOSTATS, "relay", *GATES, "timeout_s")
MODES = ("charge", "discharge", "hold")

Period = Annotated[Duration, Field(ge=timedelta(milliseconds=20), le=HOUR)]
Age = Annotated[Duration, Field(ge=timedelta(milliseconds=20))]
_Word = Annotated[str, Field(max_length=60), BeforeValidator(lower_case)]
_RELAY: dict[str, Value] = {"on": True, "off": False}
_FOR_READING = {"every", "max_age", "frozen_after", "optional", "true_when", "counter", "interval"}
_FOR_WRITING = {"release", "value", "values", "resolution", "deadband", "max_step", "min_interval"}
_FOR_WRITING |= {"refresh", "always", "writes_per_day", "read_back", "volts", "phases", "cycle"}


class Point(Settings):
    """The device's number times `scale` is in `unit`, as are `range`, `resolution`, `deadband`,
    `max_step` and a numeric `release`. Times `sign`, power taken from the grid is positive.

    A kind of device adds the keys that say where the point is.
    """

    name: Name | None = None
    asset: Name | None = None
    reads: _Word | None = None
    writes: _Word | None = None
    unit: Name | None = None
    scale: Positive = 1.0
    sign: Literal[1, -1] = 1
    range: tuple[Number, Number] | None = None

    every: Period | None = None
    max_age: Age | None = None
    frozen_after: Age | None = None
    optional: bool = False
    true_when: Annotated[tuple[Value, ...], Field(max_length=50)] = ()
    counter: bool = False
    interval: Period | None = None

    release: Value | None = None
    value: Value | None = None
    values: dict[_Word, Value] = Field({})
    resolution: Positive | None = None
    deadband: NotNegative | None = None
    max_step: Positive | None = None
    min_interval: Annotated[Duration, Field(le=HOUR)] | None = None
    refresh: Period | None = None
    always: bool = False
    writes_per_day: Annotated[int, Field(ge=1)] | None = None
    read_back: bool = True
    volts: Positive = 230.0
    phases: Literal[1, 2, 3] | None = None
    least_a: NotNegative = 6.0
    cycle: Annotated[Duration, Field(ge=MINUTE, le=HOUR)] = 15 * MINUTE

    @property
    def quantity(self) -> str:
        """Empty for an extra point, which has only a name."""
        return self.reads or self.writes or ""

    @property
    def label(self) -> str:
        return self.name or " ".join(filter(None, (self.asset, self.quantity)))

    @property
    def is_readable(self) -> bool:
        """Whether the link can read it; for a command, read it back."""
        return True

    @property
    def relinquishes(self) -> bool:
        """Whether the protocol can take a command back by itself, with no `release`."""
        return False

    @property
    def lapses(self) -> bool:
        """Whether the protocol ends the command with its lease, unless it is written again."""
        return False

    @property
    def release_value(self) -> Value | None:
        """`release` as the device takes it, unless that is not given or is the previous value."""
        if self.release is None or self.release == PREVIOUS:
            return None
        if units_of(self.quantity, reading=False):
            return round(float(self.release) / self.scale, 6)
        return self.word_value(self.release) if isinstance(self.release, str) else self.release

    def word_value(self, word: str) -> Value:
        """What the device takes for "on", "off" or a mode; any other word is taken as it is."""
        return (self.values or (_RELAY if self.writes == "relay" else {})).get(word.lower(), word)

    @model_validator(mode="after")
    def _has_a_purpose(self) -> Self:
        if self.reads and self.writes:
            raise ValueError("has both reads and writes; make it two points")
        if not (self.quantity or self.name):
            raise ValueError("needs reads, writes, or a name as an extra point")
        if stray := self.model_fields_set & (_FOR_READING if self.writes else _FOR_WRITING):
            raise ValueError(f"{min(stray)} is not for a point that {_verb(self)}; remove it")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError("range must be [lowest, highest], in that order")
        if self.writes:
            _check_command(self, self.writes)
        elif self.reads and (self.asset is None) != (self.reads in SITE_READINGS):
            raise ValueError(
                f"reads = {self.reads!r} " + ("takes no asset" if self.asset else _NEEDS_ASSET)
            )
        _check_unit(self)
        return self


_NEEDS_ASSET = f"needs an asset; the site itself has only {', '.join(SITE_READINGS)}"


def _verb(point: Point) -> str:
    return "writes" if point.writes else "reads"


def _check_command(point: Point, command: str) -> None:
    if command not in COMMANDS:
        raise ValueError(f"cannot write {command!r}; {nearest_hint(command, list(COMMANDS))}")
    if point.asset is None:
        raise ValueError("needs the asset that it commands")
    if command == "constant" and point.value is None:
        raise ValueError("needs the value to write")
    if command == "current_a" and point.phases is None:
        raise ValueError("needs phases, the number of them on which the vehicle charges")
    wanted = {"mode": MODES, "relay": ("on", "off") if point.values else ()}.get(command, ())
    if set(point.values) != set(wanted):
        raise ValueError(f"values must give {', '.join(wanted) or 'nothing here'}")
    if point.release == PREVIOUS and not point.is_readable:
        raise ValueError(f'release = "{PREVIOUS}" needs a point that can be read')


def _check_unit(point: Point) -> None:
    units = units_of(point.quantity, reading=not point.writes)
    if not units:
        return
    if point.unit not in units:
        problem = "unit is missing" if point.unit is None else f"unit {point.unit!r} does not fit"
        raise ValueError(f"{problem}; for {point.quantity} use one of {', '.join(units)}")
    is_energy = point.unit.endswith("Wh")
    if is_energy != bool(point.counter or point.interval):
        raise ValueError(
            'an energy needs counter = true, or the interval that it covers, such as "15m"'
            if is_energy
            else "counter and interval are for an energy, in Wh or kWh"
        )
    if isinstance(point.release, str) and point.release != PREVIOUS:
        raise ValueError(f'release must be a number in {point.unit}, or "{PREVIOUS}"')
