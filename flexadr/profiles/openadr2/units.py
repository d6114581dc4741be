"""Unit names such as "kW" and "EUR/kWh", to and from the schema's unit elements."""

import math
import re

from flexadr.core.units import ENERGY_UNITS, POWER_UNITS, inside_unit
from flexadr.profiles.openadr2.parts import Foreign, PowerAttributes, Unit
from flexadr.profiles.openadr2.schema import currencies

_EXPONENTS = {"p": -12, "n": -9, "micro": -6, "m": -3, "c": -2, "d": -1, "none": 0}
_EXPONENTS |= {"k": 3, "M": 6, "G": 9, "T": 12}
_NO_CURRENCY = "XXX"  # ISO 4217's code for it
_MONEY = re.compile(r"(?P<currency>[A-Z]{3})?(?P<per>/kWh|/kW|/thm|)")
_MONEY_ELEMENTS = {
    "": "oadr:currency",
    "/kWh": "oadr:currencyPerKWh",
    "/kW": "oadr:currencyPerKW",
    "/thm": "oadr:currencyPerThm",
}
_PER = {element: per for per, element in _MONEY_ELEMENTS.items()}
# The schema demands the supply's frequency and voltage. They are not known, which 0 stands for.
_SUPPLY = PowerAttributes(hertz="0", voltage="0", ac=True)
# Our name: the element, its description and its symbol.
_PHYSICAL = {
    "W": ("power:powerReal", "RealPower", "W"),
    "VA": ("power:powerApparent", "ApparentPower", "VA"),
    "var": ("power:powerReactive", "ReactivePower", "VAR"),
    "Wh": ("power:energyReal", "RealEnergy", "Wh"),
    "VAh": ("power:energyApparent", "ApparentEnergy", "VAh"),
    "varh": ("power:energyReactive", "ReactiveEnergy", "VARh"),
    "V": ("power:voltage", "Voltage", "V"),
    "A": ("oadr:current", "Current", "A"),
    "Hz": ("oadr:frequency", "Frequency", "Hz"),
    "thm": ("oadr:Therm", "Therm", "thm"),
    "celsius": ("oadr:temperature", "temperature", "celsius"),
    "fahrenheit": ("oadr:temperature", "temperature", "fahrenheit"),
}
_FIXED_NAMES = {
    element: name for name, (element, *_) in _PHYSICAL.items() if element != "oadr:temperature"
}


def unit_to_wire(name: str) -> Unit | None:
    """The element for a unit, a custom one if the schema has none, and None for ""."""
    if not name:
        return None
    for scale, base in (("none", name), (name[0], name[1:])):
        if base in _PHYSICAL and scale in _EXPONENTS:
            element, description, symbol = _PHYSICAL[base]
            power = _SUPPLY if base in POWER_UNITS else None
            return Unit(
                element=element, description=description, symbol=symbol, scale=scale, power=power
            )
    money = _MONEY.fullmatch(name)
    if money and (currency := money["currency"] or _NO_CURRENCY) in currencies():
        element = _MONEY_ELEMENTS[money["per"]]
        description = "currency" if money["per"] == "/thm" else element.removeprefix("oadr:")
        return Unit(element=element, description=description, symbol=currency, scale="none")
    return Unit(element="oadr:customUnit", description=name, symbol=name, scale="none")


def unit_from_wire(unit: Unit | Foreign | None, *, keep_scale: bool = False) -> tuple[str, int]:
    """The unit's name inside, and the power of ten that takes a value there.

    Power and energy always come in kilo units. Any other unit loses its scale or, with
    `keep_scale`, has it in its name ("mA"), so that values stay as they were sent.
    """
    if not isinstance(unit, Unit):
        return "", 0
    exponent = _EXPONENTS.get(unit.scale, 0)
    name = _FIXED_NAMES.get(unit.element) or unit.symbol.strip()
    if unit.element in _PER:
        name = name.replace(_NO_CURRENCY, "") + _PER[unit.element]
    factor, inside = inside_unit(name)
    if inside[:1] == "k" and inside[1:] in POWER_UNITS + ENERGY_UNITS:
        return inside, exponent + round(math.log10(factor))
    return (unit.scale + name, 0) if keep_scale and exponent else (name, exponent)


def scaled(value: float, exponent: int) -> float:
    """Dividing, where that is the way, keeps 2300 W from becoming 2.3000000000000003 kW."""
    return value * 10.0**exponent if exponent >= 0 else value / 10.0**-exponent
