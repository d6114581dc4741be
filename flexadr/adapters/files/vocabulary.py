"""The words of headers and labels in English, Dutch, French, Spanish and German.

All are lower case without accents. To teach the reader a new export, add its words here.
"""

import re
import unicodedata
from functools import lru_cache

_SYMBOLS = str.maketrans({
    "€": " eur ", "£": " gbp ", "$": " usd ", "¢": " ct ", "°": " deg ", "º": " deg ",
    "/": " per ", "%": " percent ",
})  # fmt: skip
_PHRASES = {
    r"kilo ?watt? ?(?:hours?|uur|heures?|stunden?)|kilovatios? hora": "kwh",
    r"\b([km]) ?w ?h\b": r"\1wh",
    r"\b([km]) w\b": r"\1w",
    r"mega ?watt ?hours?": "mwh",
    r"\bwatt ?hours?": "wh",
    r"kilowatts?": "kw",
    r"\bwatts?\b": "w",
    r"\bfeed ?in\b|\b(?:to|naar|vers) (?:the |het |le )?(?:grid|net|reseau)\b": "feedin",
    r"\b(?:from|van|du) (?:the |het )?(?:grid|net|reseau)\b": "import",
    r"\bterug (?:geleverd|levering)": "teruglevering",
    r"\boff peak\b": "offpeak",
    r"\bday ahead\b": "dayahead",
    r"\bself consum\w+": "selfconsumption",
    r"\bheat ?pump|warmtepomp|wa?e?rmepumpe": "heatpump",
    r"\b(?:tariff?|tarief|tarifa|rate|register|telwerk|phase|fase) ?([1-6])\b": r"t\1",
    r"\bco 2\b": "co2",
}
_PHRASE_PATTERNS = [(re.compile(pattern), word) for pattern, word in _PHRASES.items()]


def plain(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """The words of a title, with symbols and set phrases each as one word."""
    text = re.sub(r"[kKM]W[hH]?", lambda unit: f" {unit[0].lower()}", text[:300])
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).translate(_SYMBOLS)
    text = re.sub(r"\ba([-+])(?!\w)", lambda a: "import" if a[1] == "+" else "feedin", plain(text))
    text = " ".join(re.findall(r"[^\W_]+", text))
    for pattern, word in _PHRASE_PATTERNS:
        text = pattern.sub(word, text)
    return tuple(text.split())


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _stems(text: str) -> re.Pattern[str]:
    """Matches a word that is one of these; a * stands for the rest of a compound."""
    return re.compile("|".join(stem.replace("*", r"\w*") for stem in text.split()))


# Time columns
START = _set(
    "start starting started starttime startdate begin beginning beginn from van vanaf von ab "
    "debut desde inicio startdatum starttijd begindatum begintijd startzeit"
)
END = _set(
    "end ending ended endtime enddate until to till tot eind einde bis ende fin au jusqu hasta "
    "final he einddatum eindtijd enddatum endzeit"
)
_WHEN = _set(
    "time timestamp datetime date day period interval mtu utc ts epoch unix dt hour datum tijd "
    "tijdstip datumtijd periode zeit uhrzeit zeitstempel zeitpunkt zeitraum horodate horodatage "
    "heure jour fecha hora dia"
)
TIME = START | END | _WHEN
HOUR = _set("hour hr he hora heure uur stunde")
PERIOD = _set(
    "period periode periodo interval intervalo sp hh slot isp ptu kwartier viertelstunde cuarto"
)
YEAR = _set("year yyyy jaar jahr annee ano")
MONTH = _set("month maand monat mois mes")
DAY = _set("day dag tag jour dia")
MINUTE = _set("minute min minuut minuto")
ZONE = _set("zone timezone tz offset zeitzone tijdzone")
# Titles from places where a date never starts with the month.
DAY_FIRST = _set("datum tijd tijdstip zeit zeitstempel von van horodate debut fecha mtu")
# French load curves stamp each value at its interval's end.
END_BY_CUSTOM = _set("horodate")
ISSUED = _set("revision revised created updated modified issued issue published run")
METER_POINT = _set("mpan mprn nmi meter ean cups pod")
SUMMARY = _set("total totals totaal totale summe gesamt sum subtotal average mean max min")

MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januari januar janv janvier ene enero",
            "feb february februari februar fev fevr fevrier febrero",
            "mar march maart mrt marz maerz mrz mars marzo",
            "apr april avr avril abr abril",
            "may mei mai mayo",
            "jun june juni juin junio",
            "jul july juli juil juillet julio",
            "aug august augustus aout ago agosto",
            "sep sept september septembre septiembre",
            "oct october okt oktober octobre octubre",
            "nov november novembre noviembre",
            "dec december dez dezember decembre dic diciembre",
        ),
        start=1,
    )
    for name in names.split()
}
WEEKDAYS = _set(
    "mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday "
    "sunday ma di wo do vr za zo maandag dinsdag woensdag donderdag vrijdag zaterdag zondag mo mi "
    "fr sa so montag dienstag mittwoch donnerstag freitag samstag sonntag lun mar mer jeu ven sam "
    "dim lundi mardi mercredi jeudi vendredi samedi dimanche mie jue vie sab dom lunes martes "
    "miercoles jueves viernes sabado domingo"
)
# CST and IST each stand for several zones, so they leave the offset to --tz.
ZONE_HOURS: dict[str, float | None] = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6,
    "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "cst": None, "ist": None,
}  # fmt: skip

# Value columns and labels
IGNORED = _stems(
    "gas gaz *gas gasver* water agua eau wasser* m3 therm therms ccf gj kvar* var varh kva kvah "
    "reactive reactief reactiva reactif blind* inducti* capaciti* induktiv* kapazitiv* volt* "
    "spannung tension amp amps ampere* frequency factor max max* min minimum wind* batter* akku* "
    "soc ev percent humidity setpoint selfconsumption autocons* eigenverbrauch* duration dauer "
    "duree duur length resolution standing"
)
COST = _stems("cost costs *kosten cout coste importe bedrag betrag montant")
IDENTIFIER = _stems(
    "id ean* cups prm pdl mpan mprn nmi esiid serial account number nr no *nummer zahlpunkt* "
    "zaehlpunkt* malo melo identifiant code sequence version unnamed"
)
REMARK = _stems(
    "*status* quality qualite qualitat kwaliteit calidad note notes comment* remark* opmerking* "
    "bemerkung* description omschrijving validat* metodo flag events estimated name address "
    "site location customer building supplier area plan naam adres"
)
UNIT = _stems("unit units uom eenheid einheit unite unidad currency valuta wahrung devise moneda")
PRICE = _stems("price* *prijs *prijzen *preis *preise prix precio* lmp pvpc spot agile epex")
CO2 = _stems("co2* carbon emissi* gco2* kgco2*")
TEMPERATURE = _stems("temp *temperat* drybulb")
INDOOR = _stems("indoor* inside room zone binnen* kamer* innen* raum* interi* ti tin")
OUTDOOR = _stems("outdoor* outside ambient oat buiten* aussen* exteri* external ta tout")
IRRADIANCE = _stems("ghi irradia* radia* *straling *strahlung rayonnement")
HEAT = _stems("heat heating thermal warmte* warme* waerme* heiz* chauffage calor calefaccion")
PV = _stems(
    "pv solar* zon zonne* opwek* produc* produkt* generat* generac* *erzeugung photovolta* solaire"
)
# In a preamble, "export" is mostly about the file and "gas" may be the supplier's name. There,
# only FEED_IN counts, and a cell that is one of SUBJECTS or starts with a word of consumption.
SUBJECTS = _set("gas gaz water production")
FEED_IN = _stems("feedin terug* inject* inyec* *einspeis* eingespeist* invoeding vertid* exceden*")
EXPORT = _stems("export* returned return received surplus sold sell* reverse lieferung uberschuss*")
IMPORT = _stems(
    "import imported imports offtake afname* levering geleverd* delivered *bezug* soutir* "
    "prelevement entnahme purchased buy* forward ae"
)
CONSUMPTION = _stems(
    "usage use used consum* consom* conso *verbruik* *verbrauch* electricity electric "
    "elektriciteit electricite electricidad stroom strom energy energie energia wirkarbeit "
    "wirkenergie"
)
POWER = _stems("load lastgang last demand demanda power *vermogen *leistung puissance potencia")
NET = _stems("net netto saldo")
REGISTER = _stems(
    "cumul* kumul* acumul* index *stand *standen register counter totalizer totaliser lifetime"
)
PART = _stems(
    "[tplf][1-6] low high normal day night peak offpeak shoulder laag hoog normaal dal piek dag "
    "nacht *tarief ht nt hochtarif niedertarif tag hp hc hp[hbe] hc[hbe] pleines creuses jour nuit "
    "punta llano valle"
)
# Words that say nothing. `meaning.py` counts every pattern of this module as known, this one too.
FILLER = _stems(
    "value values waarde wert werte messwert valeur valor volume menge quantity amount reading "
    "read meter total totaal gesamt* actual active actief activa real grid in en de of the per "
    "interval mean average avg dayahead tariff tarif tarifa rate unit air deg heures electrical"
)
