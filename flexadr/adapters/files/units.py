"""Units as headers spell them, and their factors to the units used inside."""

import re
from dataclasses import dataclass

from flexadr.adapters.files.vocabulary import words
from flexadr.core.units import inside_unit


@dataclass(frozen=True, slots=True)
class Unit:
    """Value inside = value * factor + shift. `per_step` marks an amount (kWh), not a rate (kW)."""

    name: str
    kind: str  # electric, price, co2, temperature, irradiance or yield
    factor: float = 1.0
    shift: float = 0.0
    per_step: bool = False
    currency: str = ""


ELECTRIC = {
    name.lower(): Unit(name, "electric", inside_unit(name)[0], per_step=name.endswith("h"))
    for name in ("W", "kW", "MW", "Wh", "kWh", "MWh", "GWh")
}
CELSIUS = Unit("°C", "temperature")
FAHRENHEIT = Unit("°F", "temperature", 5 / 9, -160 / 9)
KELVIN = Unit("K", "temperature", 1.0, -273.15)
PER_KWH = Unit("currency per kWh", "price")

_CODES = "eur gbp usd chf dkk nok sek pln czk huf ron bgn cad aud nzd jpy inr cny krw zar brl mxn"
# Each word's currency, and its worth in that currency.
MONEY = {code: (code.upper(), 1.0) for code in _CODES.split()}
MONEY |= dict.fromkeys(("euro", "euros"), ("EUR", 1.0))
MONEY |= dict.fromkeys(("ct", "cts", "cent", "cents", "centimes", "ore"), ("", 0.01))
MONEY |= {"pence": ("GBP", 0.01), "eurocent": ("EUR", 0.01), "rp": ("CHF", 0.01)}
_MONEY_LETTERS = {"p": ("GBP", 0.01), "c": ("", 0.01)}
_MASS_KG = {"g": 1e-3, "kg": 1.0, "t": 1e3, "lb": 0.45359237, "lbs": 0.45359237}

_CO2 = re.compile(r"\b(g|kg|t|lbs?) ?(?:co2\w* )?(?:eq? )?(?:per )?([km]wh)\b")
_IRRADIANCE = re.compile(r"\b(k?wh?) ?(?:per )?m ?2\b")
_YIELD = re.compile(r"\b(k?wh?) (?:(?:per )?kwp|per kw)\b")
_DEGREES = {"c": CELSIUS, "celsius": CELSIUS, "degc": CELSIUS, "kelvin": KELVIN, "k": KELVIN}
_DEGREES |= dict.fromkeys(("f", "fahrenheit", "degf"), FAHRENHEIT)
UNIT_WORDS = frozenset({*ELECTRIC, *MONEY, *_MONEY_LETTERS, *_MASS_KG, *_DEGREES, "m2", "kwp"})


def find_unit(title: tuple[str, ...], is_price: bool = False) -> Unit | None:
    """The unit in a title's words, if it has one."""
    text = " ".join(title)
    if found := _CO2.search(text):
        per = ELECTRIC[found[2]]
        return Unit(f"{found[1]}/{per.name}", "co2", _MASS_KG[found[1]] / per.factor)
    if found := _IRRADIANCE.search(text):
        top = ELECTRIC[found[1]]
        return Unit(f"{top.name}/m2", "irradiance", top.factor * 1000, per_step=top.per_step)
    if found := _YIELD.search(text):
        top = ELECTRIC[found[1]]
        return Unit(f"{top.name}/kWp", "yield", top.factor, per_step=top.per_step)
    electric = next((ELECTRIC[word] for word in reversed(title) if word in ELECTRIC), None)
    is_price = is_price or bool(re.search(r"\b(?:[pc]|costs?) per [km]wh", text))
    if is_price or (electric and any(word in MONEY for word in title)):
        return _price_unit(title, electric)
    return electric or next((_DEGREES[word] for word in title[-1:] if word in _DEGREES), None)


def _price_unit(title: tuple[str, ...], per: Unit | None) -> Unit | None:
    money = [(MONEY | _MONEY_LETTERS)[word] for word in title if word in MONEY | _MONEY_LETTERS]
    currency = next((code for code, _ in money if code), "")
    worth = min((worth for _, worth in money), default=1.0)
    if per is None and worth == 1:
        return None
    per = per or ELECTRIC["kwh"]  # nobody quotes cents per MWh
    name = f"{currency} cents".strip() if worth < 1 else currency or "currency"
    return Unit(f"{name} per {per.name}", "price", worth / per.factor, currency=currency)


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit and nothing else."""
    title = words(cell)
    only_units = all(word in UNIT_WORDS or word in ("per", "deg", "in") for word in title)
    return only_units and find_unit(title) is not None
