"""The flags of `flexadr verify`, and the site's record and terms that they make."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, tzinfo
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from flexadr.cli import baseline_options as rule
from flexadr.cli.file_options import read_and_tell
from flexadr.cli.statement_output import read_terms
from flexadr.core.errors import InputError

if TYPE_CHECKING:
    from flexadr.adapters.files import TimeTable
    from flexadr.core.series import Series
    from flexadr.measurement.indicators.sources import Sources
    from flexadr.measurement.settlement.assess import Precedents
    from flexadr.measurement.settlement.order import Order
    from flexadr.measurement.settlement.terms import Terms

T = TypeVar("T")
Flags = Mapping[str, Any]  # by the name of the command's parameter, as typed

MAX_CO2_KG_PER_KWH = 5  # more means that grams were typed

_ONE_SITE_ONLY = ("indoor", "generation", "fuel", "nomination")
_SHARED_SPELLING = ("tz", "date_order", "decimal")
_METER_SPELLING = (*_SHARED_SPELLING, "unit", "stamp", "values")
_FILES = (
    "terms",
    "weather",
    "generation",
    "fuel",
    "control",
    "nomination",
    "price",
    "co2",
    "export_price",
)


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


Texts = list[str] | None
EventsOption = Annotated[
    Texts, _flag("--event", "START/END", "Such as 2026-03-05T17:00+01:00/2h. Repeatable.")
]
PeriodOption = Annotated[
    str | None, _flag("--period", "START/END", "Also sum up this period, against the year before.")
]
TermsOption = Annotated[Path | None, _flag("--terms", "FILE", "The programme's terms, in TOML.")]
CommittedOption = Annotated[
    list[float] | None, _flag("--committed-kw", "KW", "The change promised; once, or per event.")
]
DirectionOption = Annotated[
    Texts, _flag("--direction", "decrease|increase", "What was asked; once, or per event.")
]
CutoffOption = Annotated[
    str | None, _flag("--cutoff", "DURATION", "Use no load later than this before an event: 1h.")
]
InvitedOption = Annotated[
    int | None, _flag("--invited", "N", "How many sites were asked, for participation.")
]
PriceOption = Annotated[str | None, _flag("--price", "NUMBER|FILE", "The price per kWh taken.")]
ExportPriceOption = Annotated[
    str | None, _flag("--export-price", "NUMBER|FILE", "The price per kWh fed in.")
]
Co2Option = Annotated[str | None, _flag("--co2", "NUMBER|FILE", "The grid's kg of CO2 per kWh.")]
PrimaryOption = Annotated[
    float | None, _flag("--primary-factor", "NUMBER", "Primary kWh per kWh of electricity.")
]
WeatherOption = Annotated[Path | None, _flag("--weather", "FILE", "The outdoor temperature.")]
GenerationOption = Annotated[Path | None, _flag("--generation", "FILE", "The site's PV output.")]
IndoorOption = Annotated[
    list[Path] | None, _flag("--indoor", "FILE", "A room's temperature. Repeatable.")
]
BandOption = Annotated[str | None, _flag("--band", "LOW/HIGH", "The comfort band in °C: 20/24.")]
OccupiedOption = Annotated[
    str | None, _flag("--occupied", "HH:MM-HH:MM", "When comfort counts. Default: always.")
]
FuelOption = Annotated[Path | None, _flag("--fuel", "FILE", "A gas or heat meter, in kWh.")]
FuelCo2Option = Annotated[
    float | None, _flag("--fuel-co2", "NUMBER", "Its kg of CO2 per kWh. Default: natural gas.")
]
FuelPriceOption = Annotated[float | None, _flag("--fuel-price", "NUMBER", "Its price per kWh.")]
BeforeOption = Annotated[
    str | None, _flag("--before", "DURATION", "A fixed pre-shift window, in place of a search.")
]
AfterOption = Annotated[
    str | None, _flag("--after", "DURATION", "A fixed rebound window, in place of a search.")
]


def files_named(flags: Flags) -> list[Path]:
    named = [*flags["meters"], *(flags["indoor"] or ()), *(flags[name] for name in _FILES)]
    return [Path(each) for each in named if each]


def terms_of(flags: Flags) -> "Terms":
    """The terms file, or the defaults, with whatever the flags override."""
    from flexadr.measurement.settlement.terms import Terms, parse_terms

    terms = (read_terms(Path(flags["terms"])) if flags["terms"] else Terms()).model_dump()
    typed = {name: flags[name] for name in ("adjustment", "cap", "window", "control", "nomination")}
    if flags["method"] or any(typed.values()):
        implied = flags["control"] or flags["nomination"]
        agreed = None if implied else terms["baseline"]["method"]
        method = rule.parse_method(flags["method"] or agreed, **typed)
        settings = {name: getattr(method, name) for name in ("adjustment", "cap", "window")}
        terms["baseline"] |= {"method": method.name, **settings}
    indicators = terms["indicators"]
    for part, names in (
        (terms["baseline"], ["cutoff"]),
        (indicators, ["primary_factor"]),
        (indicators["shifts"], ["before", "after"]),
        (indicators["comfort"], ["occupied"]),
    ):
        part |= {name: flags[name] for name in names if flags[name] is not None}
    if flags["band"] is not None:
        try:
            low_c, high_c = map(float, flags["band"].replace(",", ".").split("/"))
        except ValueError:
            raise InputError(f"--band {flags['band']!r} is not LOW/HIGH, such as 20/24") from None
        indicators["comfort"] |= {"low_c": low_c, "high_c": high_c}
    return parse_terms(terms)


def orders_of(flags: Flags, zone: tzinfo) -> "list[Order]":
    from flexadr.core.flexmap import Direction
    from flexadr.measurement.settlement.order import Order

    events = rule.parse_events(flags["event"] or (), zone)
    for (_, end), (start, _) in pairwise(sorted(events)):
        if start < end:
            raise InputError(
                f"two events overlap at {start.astimezone(zone).isoformat()}, and would be paid "
                "twice; give them as one"
            )
    directions = _per_event("--direction", flags["direction"] or ["decrease"], len(events))
    powers_kw = _per_event("--committed-kw", flags["committed_kw"] or [None], len(events))
    orders = []
    for event, direction, kw in zip(events, directions, powers_kw, strict=True):
        if direction.lower() not in tuple(Direction):
            raise InputError(f"--direction must be decrease or increase, not {direction!r}")
        if kw is not None and not 0 < kw <= 1e9:
            raise InputError("--committed-kw is a size above 0; --direction gives its sign")
        orders.append(Order.flat(*event, Direction(direction.lower()), kw))
    return orders


def period_of(flags: Flags, zone: tzinfo) -> tuple[datetime, datetime]:
    try:
        return rule.parse_events([flags["period"]], zone)[0]
    except InputError as error:
        raise InputError(str(error).replace("--event", "--period")) from None


def _per_event(flag: str, given: Sequence[T], count: int) -> list[T]:
    if len(given) not in (1, count):
        raise InputError(f"give {flag} once, or once for each of the {count} events")
    return list(given) * (count if len(given) == 1 else 1)


class SiteFiles:
    """Reads each site's record; a file that several sites share is read once."""

    def __init__(self, flags: Flags, terms: "Terms") -> None:
        from flexadr.measurement.indicators.sources import check_country

        self._flags, self._terms = flags, terms
        self.currency = terms.currency
        self._side: Callable[..., TimeTable] = cache(self._read_beside)
        spelling = {name: flags[name] for name in _METER_SPELLING}
        self._meter: Callable[..., TimeTable] = partial(read_and_tell, want="load_kw", **spelling)
        check_country(flags["country"])
        for name in ("fuel_co2", "fuel_price"):
            if flags[name] is not None and not flags["fuel"]:
                raise InputError(f"--{name.replace('_', '-')} goes with --fuel FILE")
        for name in _ONE_SITE_ONLY:
            if flags[name] and len(flags["meters"]) > 1:
                raise InputError(f"--{name} belongs to one site; give one meter file with it")

    def sources(self, path: Path) -> "Sources":
        """A flag overrides a column of the meter file, and that overrides the terms."""
        from flexadr.measurement.indicators.sources import FuelMeter, Sources

        flags, assumed = self._flags, self._terms.indicators
        table = self._meter(path, **{name: flags[name] for name in ("step", "column", "select")})
        find = partial(self._series, table)
        rooms = {name: find("indoor_c", each) for name, each in names_of(flags["indoor"] or ())}
        rooms = rooms or {"indoor": find("indoor_c", None)}
        fuels = []
        if flags["fuel"]:
            from flexadr.measurement.indicators.carriers import NATURAL_GAS_CO2_KG_PER_KWH

            kw = self._side(Path(flags["fuel"]), "load_kw").series("load_kw")
            co2 = NATURAL_GAS_CO2_KG_PER_KWH if flags["fuel_co2"] is None else flags["fuel_co2"]
            fuels.append(FuelMeter("fuel", kw, 1.0, co2, flags["fuel_price"]))
        return Sources(
            rule.net_load(table),
            table.timezone,
            flags["country"],
            find("outdoor_c", flags["weather"]),
            find("pv_kw", flags["generation"]),
            self._varying(table, "price", "price", assumed.price_per_kwh),
            self._varying(table, "export_price", "export_price", assumed.export_price_per_kwh),
            self._varying(table, "co2_kg_kwh", "co2", assumed.co2_kg_per_kwh),
            assumed.primary_factor,
            fuels,
            {name: series for name, series in rooms.items() if series is not None},
            assumed.comfort,
            assumed.daytime,
        )

    def precedents(self, orders: "Sequence[Order]") -> "Precedents":
        from flexadr.measurement.settlement.assess import Precedents

        control_kw, nomination_kw = (
            rule.net_load(self._meter(Path(self._flags[name]))) if self._flags[name] else None
            for name in ("control", "nomination")
        )
        excluded = rule.parse_excluded(self._flags["exclude"])
        return Precedents([order.span for order in orders], excluded, control_kw, nomination_kw)

    def _read_beside(self, path: Path, want: str) -> "TimeTable":
        spelling = {name: self._flags[name] for name in _SHARED_SPELLING}
        return read_and_tell(path, want=want, **spelling)

    def _series(self, meter: "TimeTable", quantity: str, path: str | None) -> "Series | None":
        table = meter if path is None else self._side(Path(path), quantity)
        if quantity == "export_price" and path and quantity not in table.columns:
            quantity = "price"
        if path is None and quantity not in table.columns:
            return None
        if "price" in quantity and table.currency:
            if self.currency not in ("", table.currency):
                raise InputError(
                    f"{table.source} has prices in {table.currency}, but the terms or other "
                    f"prices are in {self.currency}; give prices in that currency"
                )
            self.currency = table.currency
        return table.series(quantity)

    def _varying(
        self, meter: "TimeTable", quantity: str, flag: str, assumed: float | None
    ) -> "Series | float | None":
        given = self._flags[flag]
        try:
            number = float((given or "").replace(",", "."))
        except ValueError:
            return self._series(meter, quantity, given) or assumed
        name = f"--{flag.replace('_', '-')}"
        if flag == "co2" and not 0 <= number <= MAX_CO2_KG_PER_KWH:
            raise InputError(f"--co2 takes a file, or kg per kWh such as 0.25, not {given}")
        if not abs(number) <= 1e9:
            raise InputError(f"{name} takes a file, or a number per kWh such as 0.25, not {given}")
        return number


def names_of(paths: Sequence[str | Path]) -> list[tuple[str, Any]]:
    """Each file with its name less the suffixes or, where those are alike, its path."""
    names = [Path(path).name.removesuffix(".gz").rsplit(".", 1)[0] for path in paths]
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("a file is given twice, and would be counted twice")
    return list(
        zip(names if len(set(names)) == len(names) else map(str, paths), paths, strict=True)
    )
