"""Unit names, and the conversion of power and energy to the kilo units used inside."""

_PREFIX_TO_KILO = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
POWER_UNITS = ("W", "VA", "var")
ENERGY_UNITS = ("Wh", "VAh", "varh")

_TO_KILO = {
    prefix + base: (factor, "k" + base)
    for prefix, factor in _PREFIX_TO_KILO.items()
    for base in POWER_UNITS + ENERGY_UNITS
}


def inside_unit(unit: str) -> tuple[float, str]:
    """The factor to the unit used inside, and its name: W gives (0.001, "kW"), V gives (1, "V")."""
    return _TO_KILO.get(unit, (1.0, unit))
