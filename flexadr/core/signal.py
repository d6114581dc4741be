"""What an event asks for, in no protocol's words."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

from flexadr.core.errors import InputError

MAX_INTERVALS = 10_000
MAX_MAGNITUDE = 1e12


class SignalKind(StrEnum):
    """The values are the names that commands and the operator API take."""

    SIMPLE = "simple"
    PRICE = "price"
    PRICE_RELATIVE = "price-relative"
    PRICE_MULTIPLIER = "price-multiplier"
    ENERGY_PRICE = "energy-price"
    ENERGY_PRICE_RELATIVE = "energy-price-relative"
    ENERGY_PRICE_MULTIPLIER = "energy-price-multiplier"
    EXPORT_PRICE = "export-price"
    CO2 = "co2"
    DEMAND_CHARGE = "demand-charge"
    DEMAND_CHARGE_RELATIVE = "demand-charge-relative"
    DEMAND_CHARGE_MULTIPLIER = "demand-charge-multiplier"
    BID_PRICE = "bid-price"
    BID_LOAD = "bid-load"
    BID_ENERGY = "bid-energy"
    CHARGE_STATE = "charge-state"
    CHARGE_STATE_DELTA = "charge-state-delta"
    CHARGE_STATE_MULTIPLIER = "charge-state-multiplier"
    DISPATCH = "dispatch"  # a change in power; negative takes less from the grid
    SETPOINT = "setpoint"  # the power to hold at the meter
    DISPATCH_MULTIPLIER = "dispatch-multiplier"
    DISPATCH_LEVEL = "dispatch-level"
    CONTROL_CAPACITY = "control-capacity"
    CONTROL_LEVEL_OFFSET = "control-level-offset"
    CONTROL_SETPOINT = "control-setpoint"
    CONTROL_PERCENT_OFFSET = "control-percent-offset"
    IMPORT_LIMIT = "import-limit"
    EXPORT_LIMIT = "export-limit"
    CUSTOM = "custom"


# These say what power costs or emits, and ask for nothing.
INFORMING_KINDS = frozenset(
    kind
    for kind in SignalKind
    if "price" in kind or "demand-charge" in kind or kind is SignalKind.CO2
)


@dataclass(frozen=True, slots=True)
class SignalRule:
    """A kind's usual unit ("" for none, "/kWh" for money per kWh) and the values it admits."""

    unit: str = ""
    low: float = -MAX_MAGNITUDE
    high: float = MAX_MAGNITUDE
    whole: bool = False

    @property
    def is_money(self) -> bool:
        return self.unit.startswith("/")


_PER_KWH, _PER_KW = SignalRule("/kWh"), SignalRule("/kW")
_SHARE, _FACTOR = SignalRule(low=0, high=1), SignalRule()

SIGNAL_RULES: dict[SignalKind, SignalRule] = {
    SignalKind.SIMPLE: SignalRule(low=0, high=3, whole=True),
    SignalKind.PRICE: _PER_KWH,
    SignalKind.PRICE_RELATIVE: _PER_KWH,
    SignalKind.PRICE_MULTIPLIER: _FACTOR,
    SignalKind.ENERGY_PRICE: _PER_KWH,
    SignalKind.ENERGY_PRICE_RELATIVE: _PER_KWH,
    SignalKind.ENERGY_PRICE_MULTIPLIER: _FACTOR,
    SignalKind.EXPORT_PRICE: _PER_KWH,
    SignalKind.CO2: SignalRule("kg/kWh", low=0),
    SignalKind.DEMAND_CHARGE: _PER_KW,
    SignalKind.DEMAND_CHARGE_RELATIVE: _PER_KW,
    SignalKind.DEMAND_CHARGE_MULTIPLIER: _FACTOR,
    SignalKind.BID_PRICE: _PER_KWH,
    SignalKind.BID_LOAD: SignalRule("kW"),
    SignalKind.BID_ENERGY: SignalRule("kWh"),
    SignalKind.CHARGE_STATE: SignalRule("kWh", low=0),
    SignalKind.CHARGE_STATE_DELTA: SignalRule("kWh"),
    SignalKind.CHARGE_STATE_MULTIPLIER: _SHARE,
    SignalKind.DISPATCH: SignalRule("kW"),
    SignalKind.SETPOINT: SignalRule("kW"),
    SignalKind.DISPATCH_MULTIPLIER: _FACTOR,
    SignalKind.DISPATCH_LEVEL: SignalRule("kW", low=-10, high=10, whole=True),
    SignalKind.CONTROL_CAPACITY: _SHARE,
    SignalKind.CONTROL_LEVEL_OFFSET: SignalRule(whole=True),
    SignalKind.CONTROL_SETPOINT: SignalRule(),
    SignalKind.CONTROL_PERCENT_OFFSET: SignalRule(),
    SignalKind.IMPORT_LIMIT: SignalRule("kW", low=0),
    SignalKind.EXPORT_LIMIT: SignalRule("kW", low=0),
    SignalKind.CUSTOM: SignalRule(),
}


@dataclass(frozen=True, slots=True)
class Interval:
    """One value of a signal. A duration of None runs until the event is cancelled."""

    duration: timedelta | None
    value: float


@dataclass(frozen=True, slots=True)
class Signal:
    """Consecutive values of one kind, from the event's start.

    `unit` is "" or one such as "kW", "kvar", "kWh" or "EUR/kWh"; a price whose currency is not
    known has "/kWh". `name` is the sender's own name for a custom signal.
    """

    kind: SignalKind
    intervals: tuple[Interval, ...]
    unit: str = ""
    name: str = ""
    device_classes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 1 <= len(self.intervals) <= MAX_INTERVALS:
            raise InputError(
                f"a {self.kind} signal takes 1 to {MAX_INTERVALS} values, not {len(self.intervals)}"
            )
        for number, interval in enumerate(self.intervals, start=1):
            self._check_value(number, interval.value)
            if interval.duration is None and number < len(self.intervals):
                raise InputError(f"only the last value of a {self.kind} signal may be open-ended")
            if interval.duration is not None and interval.duration <= timedelta(0):
                raise InputError(f"value {number} of the {self.kind} signal must last some time")

    @property
    def key(self) -> str:
        """Signals with the same key compete when their events overlap."""
        return self.name if self.kind is SignalKind.CUSTOM else self.kind.value

    @property
    def duration(self) -> timedelta | None:
        if self.intervals[-1].duration is None:
            return None
        return sum((each.duration for each in self.intervals if each.duration), timedelta(0))

    def _check_value(self, number: int, value: float) -> None:
        rule = SIGNAL_RULES[self.kind]
        in_range = math.isfinite(value) and rule.low <= value <= rule.high
        if not in_range or (rule.whole and value != round(value)):
            wanted = "a whole number" if rule.whole else "a number"
            raise InputError(
                f"value {number} of the {self.kind} signal is {value:g}; "
                f"it must be {wanted} from {rule.low:g} to {rule.high:g}"
            )


@dataclass(frozen=True, slots=True)
class SignalSpan:
    """A value in force at one site from `start` to `end` (None: until cancelled)."""

    kind: SignalKind
    value: float
    unit: str
    start: datetime
    end: datetime | None
    event_id: str
    name: str = ""
    device_classes: tuple[str, ...] = ()
