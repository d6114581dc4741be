"""The table of signals: each core kind, and its 2.0b name and type (rule 104)."""

import re

from flexadr.core.errors import InputError
from flexadr.core.signal import SIGNAL_RULES, Signal, SignalKind
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.parts import EventSignal
from flexadr.profiles.openadr2.units import unit_from_wire

WIRE_NAMES: dict[SignalKind, tuple[str, str]] = {
    SignalKind.SIMPLE: ("SIMPLE", "level"),
    SignalKind.PRICE: ("ELECTRICITY_PRICE", "price"),
    SignalKind.PRICE_RELATIVE: ("ELECTRICITY_PRICE", "priceRelative"),
    SignalKind.PRICE_MULTIPLIER: ("ELECTRICITY_PRICE", "priceMultiplier"),
    SignalKind.ENERGY_PRICE: ("ENERGY_PRICE", "price"),
    SignalKind.ENERGY_PRICE_RELATIVE: ("ENERGY_PRICE", "priceRelative"),
    SignalKind.ENERGY_PRICE_MULTIPLIER: ("ENERGY_PRICE", "priceMultiplier"),
    SignalKind.DEMAND_CHARGE: ("DEMAND_CHARGE", "price"),
    SignalKind.DEMAND_CHARGE_RELATIVE: ("DEMAND_CHARGE", "priceRelative"),
    SignalKind.DEMAND_CHARGE_MULTIPLIER: ("DEMAND_CHARGE", "priceMultiplier"),
    SignalKind.BID_PRICE: ("BID_PRICE", "price"),
    SignalKind.BID_LOAD: ("BID_LOAD", "setpoint"),
    SignalKind.BID_ENERGY: ("BID_ENERGY", "setpoint"),
    SignalKind.CHARGE_STATE: ("CHARGE_STATE", "setpoint"),
    SignalKind.CHARGE_STATE_DELTA: ("CHARGE_STATE", "delta"),
    SignalKind.CHARGE_STATE_MULTIPLIER: ("CHARGE_STATE", "multiplier"),
    SignalKind.DISPATCH: ("LOAD_DISPATCH", "delta"),
    SignalKind.SETPOINT: ("LOAD_DISPATCH", "setpoint"),
    SignalKind.DISPATCH_MULTIPLIER: ("LOAD_DISPATCH", "multiplier"),
    SignalKind.DISPATCH_LEVEL: ("LOAD_DISPATCH", "level"),
    SignalKind.CONTROL_CAPACITY: ("LOAD_CONTROL", "x-loadControlCapacity"),
    SignalKind.CONTROL_LEVEL_OFFSET: ("LOAD_CONTROL", "x-loadControlLevelOffset"),
    SignalKind.CONTROL_SETPOINT: ("LOAD_CONTROL", "x-loadControlSetpoint"),
    SignalKind.CONTROL_PERCENT_OFFSET: ("LOAD_CONTROL", "x-loadControlPercentOffset"),
    # 2.0b has no signal for these.
    SignalKind.EXPORT_PRICE: ("x-EXPORT_PRICE", "price"),
    SignalKind.CO2: ("x-CO2", "level"),
    SignalKind.IMPORT_LIMIT: ("x-IMPORT_LIMIT", "setpoint"),
    SignalKind.EXPORT_LIMIT: ("x-EXPORT_LIMIT", "setpoint"),
}
_KINDS = {names: kind for kind, names in WIRE_NAMES.items()}
_UNIT_PATTERNS = {
    "kW": "kW|kVA|kvar",
    "kWh": "kWh|kVAh|kvarh",
    "/kWh": "([A-Z]{3})?/kWh",
    "/kW": "([A-Z]{3})?/kW",
}
_ANY_MONEY = "([A-Z]{3})?/(kWh|kW|thm)|[A-Z]{3}"
_ANY_UNIT = (SignalKind.CUSTOM, SignalKind.CONTROL_SETPOINT, SignalKind.CONTROL_LEVEL_OFFSET)


def wire_identity(signal: Signal) -> tuple[str, str, str]:
    """The name, type and unit to send. Raises `InputError` for a unit that the kind cannot have."""
    if signal.kind is SignalKind.CUSTOM:
        name = " ".join(signal.name.removeprefix("x-").split()) or "custom"
        return f"x-{name}", "level", signal.unit
    usual = SIGNAL_RULES[signal.kind].unit
    unit = signal.unit or usual
    if not _fits(signal.kind, unit):
        raise InputError(
            f"OpenADR 2.0b has no {signal.kind} signal in {unit!r}; "
            f"it takes {f'a unit like {usual}' if usual else 'no unit'}"
        )
    return *WIRE_NAMES[signal.kind], unit


def core_identity(signal: EventSignal) -> tuple[SignalKind, str, int]:
    """The kind, the unit inside, and the power of ten that takes the values there.

    A price without a unit is per kWh (or kW) in an unknown currency. A power or an energy without
    one keeps the unit "", since W and kW cannot be told apart. Raises `ApplicationError` with 460.
    """
    # Profile A's spelling may have any type (rule 69), and EPRI's VTN sends it so over 2.0b.
    kind = SignalKind.SIMPLE if signal.name == "simple" else _KINDS.get((signal.name, signal.type))
    if kind is None and not signal.name.startswith("x-"):
        raise _unsupported(f"a {signal.name} signal of type {signal.type}")
    kind = kind or SignalKind.CUSTOM
    rule = SIGNAL_RULES[kind]
    unit, exponent = unit_from_wire(signal.unit)
    if not rule.unit and kind not in _ANY_UNIT:
        return kind, "", 0
    if rule.is_money and not _fits(kind, unit) and re.fullmatch("([A-Z]{3})?", unit):
        unit += rule.unit
    if unit and not _fits(kind, unit):
        raise _unsupported(f"a {signal.name} signal of type {signal.type} in {unit[:40]!r}")
    return kind, unit, 0 if rule.whole else exponent


def _fits(kind: SignalKind, unit: str) -> bool:
    usual = SIGNAL_RULES[kind].unit
    pattern = _ANY_MONEY if kind is SignalKind.BID_PRICE else _UNIT_PATTERNS.get(usual, usual)
    return kind in _ANY_UNIT or re.fullmatch(pattern, unit) is not None


def _unsupported(what: str) -> ApplicationError:
    return ApplicationError(Code.SIGNAL_NOT_SUPPORTED, f"{what} is not supported")  # rule 109
