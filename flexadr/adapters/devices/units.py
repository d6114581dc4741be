"""The units in which devices speak, and the way to and from those used inside."""

from dataclasses import dataclass

from flexadr.adapters.files.units import CELSIUS, ELECTRIC, FAHRENHEIT, KELVIN

_POWER = {each.name: each.factor for each in ELECTRIC.values() if not each.per_step}
_ENERGY = {each.name: each.factor for each in ELECTRIC.values() if each.per_step}
_DEGREES = {"°C": CELSIUS, "C": CELSIUS, "°F": FAHRENHEIT, "F": FAHRENHEIT, "K": KELVIN}
_SHARES = {"%": 0.01, "share": 1.0}
_BY_QUANTITY = {
    "soc": _SHARES,
    "solar_w_m2": {"W/m2": 1.0, "W/m²": 1.0, "kW/m2": 1e3},
    "current_a": {"A": 1.0, "mA": 1e-3},
    "timeout_s": {"s": 1.0, "ms": 1e-3, "min": 60.0},
}


def units_of(quantity: str, *, reading: bool) -> list[str]:
    """Empty if it has no unit that we know. An asset's power may be a share of its rating."""
    if quantity.endswith("_kw"):
        return [*_POWER, *(_ENERGY if reading else ()), *(() if quantity == "grid_kw" else _SHARES)]
    return list(_DEGREES if quantity.endswith("_c") else _BY_QUANTITY.get(quantity, ()))


@dataclass(frozen=True, slots=True)
class Conversion:
    """Inside is `factor` times the value in the point's unit, plus `shift`."""

    factor: float
    shift: float = 0.0

    @classmethod
    def of(cls, quantity: str, unit: str | None, sign: int, rated_kw: float) -> "Conversion":
        unit = unit or ""
        if quantity.endswith("_c"):
            return cls(sign * _DEGREES[unit].factor, _DEGREES[unit].shift)
        if quantity.endswith("_kw"):
            factor = _SHARES[unit] * rated_kw if unit in _SHARES else (_POWER | _ENERGY)[unit]
            return cls(sign * factor)
        return cls(sign * _BY_QUANTITY.get(quantity, {}).get(unit, 1.0))

    def inward(self, value: float) -> float:
        return value * self.factor + self.shift

    def outward(self, value: float) -> float:
        return (value - self.shift) / self.factor
