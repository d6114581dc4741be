"""What a header or a label says about the values that it stands over or beside."""

import re
from dataclasses import dataclass, replace

from flexadr.adapters.files import vocabulary as known
from flexadr.adapters.files.options import QUANTITIES
from flexadr.adapters.files.units import (
    CELSIUS,
    ELECTRIC,
    MONEY,
    PER_KWH,
    UNIT_WORDS,
    Unit,
    find_unit,
)

# How surely words name their quantity. Among columns for one quantity, the surest is read.
GUESSED, NET, NAMED, DIRECTED, EXACT, ASKED = range(6)

_KIND = {
    "price": "price",
    "export_price": "price",
    "co2_kg_kwh": "co2",
    "outdoor_c": "temperature",
    "indoor_c": "temperature",
    "solar_w_m2": "irradiance",
    "pv_kw_per_kwp": "yield",
    "heat_proxy": "signal",
}
_OWN_UNITS = {
    "electric": ELECTRIC["kw"],
    "price": PER_KWH,
    "co2": Unit("kg/kWh", "co2"),
    "temperature": CELSIUS,
    "irradiance": Unit("W/m2", "irradiance"),
    "yield": Unit("kW/kWp", "yield"),
    "signal": Unit("its own scale", "signal"),
}
EXACT_KWH = {"kwh": "load_kw", "export_kwh": "export_kw"}
_OBIS = re.compile(r"(?<![\d.])(?:(\d)-\d{1,2}:)?(\d{1,2})\.(\d{1,2})\.(\d)(?!\d)")
_ALL_WORDS = [stems for stems in vars(known).values() if isinstance(stems, re.Pattern)]


@dataclass(frozen=True, slots=True)
class Meaning:
    """quantity: "" if the words do not say.

    ignored: gas, a cost, reactive power or the like.
    part: one tariff or phase of several.
    register: the words speak of a meter's running total.
    amount: the words speak of energy used, so that kWh is the likely unit.
    foreign: how many words are not in the vocabulary.
    """

    quantity: str = ""
    unit: Unit | None = None
    certainty: int = GUESSED
    ignored: bool = False
    part: bool = False
    register: bool = False
    amount: bool = False
    foreign: int = 0
    currency: str = ""

    def labelled(self, label: "Meaning") -> "Meaning":
        """This column's meaning in the rows that carry a label such as "Injection" or "Wh"."""
        if self.ignored or self.certainty == ASKED:
            return replace(self, unit=self.unit or label.unit)
        generic = not self.quantity or (self.quantity == "load_kw" and self.certainty != DIRECTED)
        if not generic:
            fits = label.unit is not None and label.unit.kind == kind_of(self.quantity)
            unit = label.unit if fits and (self.certainty == EXACT or not self.unit) else self.unit
            return replace(self, unit=unit, currency=self.currency or label.currency)
        decides = bool(label.quantity) and (label.certainty > GUESSED or not self.quantity)
        return replace(
            self,
            quantity=label.quantity if decides else self.quantity,
            certainty=max(label.certainty, self.certainty) if decides else self.certainty,
            unit=label.unit or self.unit,
            ignored=label.ignored,
            register=self.register or label.register,
            amount=self.amount or label.amount,
            currency=self.currency or label.currency,
        )


def kind_of(quantity: str) -> str:
    return _KIND.get(quantity, "electric")


def own_unit(quantity: str) -> Unit:
    """The unit that the quantity's name carries."""
    return _OWN_UNITS[kind_of(quantity)]


def says(stems: re.Pattern[str], text: str) -> bool:
    return any(map(stems.fullmatch, known.words(text)))


def describe(text: str) -> Meaning:
    text = text[:300]  # as far as `words` looks
    title = known.words(text)
    name = "_".join(title)
    if name in QUANTITIES:
        return Meaning(name, own_unit(name), EXACT)
    if name in EXACT_KWH:
        return Meaning(EXACT_KWH[name], ELECTRIC["kwh"], EXACT)
    unit = find_unit(title, says(known.PRICE, text))
    quantity, certainty = _quantity(text, unit)
    if unit and quantity and unit.kind != kind_of(quantity):
        unit = None
    money = [MONEY[word][0] for word in title if word in MONEY]
    spent = (bool(money) or says(known.COST, text)) and kind_of(quantity) != "price"
    meaning = Meaning(
        quantity,
        unit,
        certainty,
        ignored=spent or says(known.IGNORED, re.sub(r"(?i)\d+[- ]?min\b", "", text)),
        part=says(known.PART, text),
        register=says(known.REGISTER, text),
        amount=not says(known.POWER, text) and certainty >= NET,
        foreign=sum(not _is_known(word) for word in title),
        currency=(unit.currency if unit else "") or next(filter(None, money), ""),
    )
    return _with_obis(meaning, found) if (found := _OBIS.search(text)) else meaning


def _is_known(word: str) -> bool:
    return word in UNIT_WORDS or any(stems.fullmatch(word) for stems in _ALL_WORDS)


def _quantity(text: str, unit: Unit | None) -> tuple[str, int]:
    kind = unit.kind if unit else ""
    # AS is Spanish "activa saliente", beside AE for "activa entrante".
    outward = says(known.FEED_IN, text) or says(known.EXPORT, text) or text.startswith("AS_")
    if kind == "co2":
        return "co2_kg_kwh", NAMED
    if kind == "price" or says(known.PRICE, text):
        return "export_price" if outward else "price", NAMED
    if kind == "irradiance" or says(known.IRRADIANCE, text):
        return "solar_w_m2", NAMED
    if kind == "yield":
        return "pv_kw_per_kwp", NAMED
    if kind != "electric" and (found := _temperature(text, kind)):
        return found
    if says(known.CO2, text):
        return "", GUESSED  # a concentration or a mass, not an intensity
    if outward and "/" in text and (says(known.IMPORT, text) or says(known.CONSUMPTION, text)):
        return "load_kw", NET  # "Import/export": one signed column
    if outward:
        return "export_kw", DIRECTED
    return _inward_quantity(text, unit)


def _temperature(text: str, kind: str) -> tuple[str, int] | None:
    named = says(known.TEMPERATURE, text) or "deg" in known.words(text)
    for quantity, place in (("outdoor_c", known.OUTDOOR), ("indoor_c", known.INDOOR)):
        alone = len(known.words(text)) == 1 and text.lower() not in ("zone", "room")
        if says(place, text) and (named or kind == "temperature" or alone):
            return quantity, NAMED
    return ("outdoor_c", GUESSED) if named else None


def _inward_quantity(text: str, unit: Unit | None) -> tuple[str, int]:
    if says(known.PV, text):
        # Megawatts of solar are a country's, as in a market file, not a site's.
        return ("" if unit and unit.factor > 1 else "pv_kw"), NAMED
    for stems, quantity, certainty in (
        (known.HEAT, "heat_kw", NAMED),
        (known.IMPORT, "load_kw", DIRECTED),
        (known.NET, "load_kw", NET),
        (known.CONSUMPTION, "load_kw", NAMED),
        (known.POWER, "load_kw", NAMED),
    ):
        if says(stems, text):
            return quantity, certainty
    implied = (unit and unit.kind == "electric") or says(known.REGISTER, text)
    return "load_kw" if implied else "", GUESSED


def _with_obis(meaning: Meaning, code: re.Match[str]) -> Meaning:
    """IEC 62056-61: C is 1 for import and 2 for export; D is 8 for a register; E is the tariff."""
    medium, direction, processing, tariff = code.groups()
    if medium is None and processing not in ("5", "7", "8", "9", "29"):
        return meaning
    if medium not in (None, "1") or direction not in ("1", "2") or processing == "6":
        return replace(meaning, ignored=True)
    return replace(
        meaning,
        quantity="load_kw" if direction == "1" else "export_kw",
        certainty=DIRECTED,
        part=tariff != "0",
        register=processing == "8",
        amount=processing == "8",
        foreign=0,
    )
