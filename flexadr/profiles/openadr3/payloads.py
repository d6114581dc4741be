"""The payload types and units of OpenADR 3 that have a meaning in core terms."""

from decimal import Decimal

from flexadr.core.signal import SIGNAL_RULES, SignalKind
from flexadr.core.units import ENERGY_UNITS, POWER_UNITS, inside_unit
from flexadr.profiles.openadr3.objects import ValuesMap

PRIVATE = "X_FLEXADR_"
Kind = SignalKind

STANDARD_TYPES: dict[SignalKind, str] = {
    Kind.SIMPLE: "SIMPLE",
    Kind.PRICE: "PRICE",
    Kind.EXPORT_PRICE: "EXPORT_PRICE",
    Kind.CO2: "GHG",
    Kind.SETPOINT: "DISPATCH_SETPOINT",
    Kind.DISPATCH: "DISPATCH_SETPOINT_RELATIVE",
    Kind.CHARGE_STATE: "CHARGE_STATE_SETPOINT",
    Kind.CONTROL_SETPOINT: "CONTROL_SETPOINT",
    Kind.CONTROL_LEVEL_OFFSET: "CONTROL_LEVEL_OFFSET",
    Kind.CONTROL_PERCENT_OFFSET: "CONTROL_LEVEL_OFFSET_PERCENT",
    Kind.IMPORT_LIMIT: "IMPORT_CAPACITY_LIMIT",
    Kind.EXPORT_LIMIT: "EXPORT_CAPACITY_LIMIT",
}
PRIVATE_TYPES: dict[SignalKind, str] = {
    kind: PRIVATE + kind.name
    for kind in (
        *(Kind.DEMAND_CHARGE, Kind.DEMAND_CHARGE_RELATIVE, Kind.DEMAND_CHARGE_MULTIPLIER),
        *(Kind.BID_PRICE, Kind.BID_LOAD, Kind.BID_ENERGY),
        *(Kind.DISPATCH_MULTIPLIER, Kind.DISPATCH_LEVEL),
    )
}
SUBSCRIPTIONS = {
    "IMPORT_CAPACITY_SUBSCRIPTION": Kind.IMPORT_LIMIT,
    "EXPORT_CAPACITY_SUBSCRIPTION": Kind.EXPORT_LIMIT,
}
ALERT = "ALERT_"
# The alerts whose definitions ask devices to use less, and the SIMPLE level that does so.
ALERT_LEVELS = {"ALERT_GRID_EMERGENCY": 3, "ALERT_BLACK_START": 3, "ALERT_FLEX_ALERT": 2}
EVENT_BASELINE = PRIVATE + "BASELINE"

_KINDS = {name: kind for kind, name in (STANDARD_TYPES | PRIVATE_TYPES).items()} | SUBSCRIPTIONS
_SINGLE_VALUED = {*_KINDS, "PRICE_ALTERNATE"}
_PREFIXED = {
    (prefix + base).upper(): prefix + base
    for prefix in ("", "k", "M", "G")
    for base in POWER_UNITS + ENERGY_UNITS
}
_NAMED = {
    "VOLTS": "V",
    "AMPS": "A",
    "THERMS": "thm",
    "CELSIUS": "celsius",
    "FAHRENHEIT": "fahrenheit",
}
_WIRE_UNITS = {unit: name for name, unit in (_PREFIXED | _NAMED).items()}


def is_packed(payload: ValuesMap) -> bool:
    """Whether an event's payload has a value for each of several equal parts of its interval."""
    single = payload.type in _SINGLE_VALUED or "_CAPACITY_" in payload.type
    return single and len(payload.values) > 1


def unit_to_wire(unit: str) -> str | None:
    return _WIRE_UNITS.get(unit, unit) or None


def unit_from_wire(units: str | None) -> tuple[float, str]:
    """The factor to the unit used inside, and its name. An unknown unit is kept as it is."""
    name = (units or "").upper()
    return inside_unit(_PREFIXED.get(name) or _NAMED.get(name) or units or "")


def scaled(value: float, factor: float) -> float:
    """In decimal, so that 420 g is 0.42 kg to the last digit."""
    return float(value) if factor == 1 else float(Decimal(repr(value)) * Decimal(repr(factor)))


def meaning_of(
    payload_type: str, units: str | None, currency: str | None
) -> tuple[SignalKind, str, float]:
    """The kind, unit and factor of an event's payload; custom if type or unit has no match."""
    kind = _KINDS.get(payload_type, Kind.CUSTOM)
    usual, (factor, unit) = SIGNAL_RULES[kind].unit, unit_from_wire(units)
    if kind is Kind.CHARGE_STATE and units == "PERCENT":
        return Kind.CHARGE_STATE_MULTIPLIER, "", 1.0
    if kind is Kind.CO2 and (units or "GHG").upper() in ("GHG", "G/KWH", "KWH"):
        return kind, usual, 0.001
    if kind is Kind.CONTROL_SETPOINT:
        # In kW or as a share it means what the programme says, and must not move a thermostat.
        if unit in ("", "celsius", "fahrenheit"):
            return kind, unit, 1.0
    elif SIGNAL_RULES[kind].is_money:
        if unit in ("", usual[1:]):
            return kind, (currency or "").upper() + usual, 1 / factor
    elif kind is not Kind.CUSTOM and (not usual or unit in ("", usual)):
        return kind, usual, factor if usual else 1.0
    return (
        Kind.CUSTOM,
        f"{currency}/{unit}".rstrip("/") if currency else unit,
        1.0 if currency else factor,
    )


def is_known(payload_type: str) -> bool:
    return payload_type in _KINDS
