"""The files that `flexadr response` takes: histories, site files and saved functions."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexadr.cli.file_options import about, read_and_tell
from flexadr.cli.flags import flag
from flexadr.cli.output import progress, tell
from flexadr.core.errors import InputError
from flexadr.core.times import format_duration, parse_duration

if TYPE_CHECKING:
    from flexadr.flexibility.forecast import Forecast
    from flexadr.flexibility.response.fit import FitOptions, PriceHistory
    from flexadr.flexibility.response.function import FlexibilityFunction
    from flexadr.flexibility.site import Site

_USUAL_OUTDOOR_C, _USUAL_LOAD_KW = 5.0, 0.5

Members = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="A table of timestamp, kwh, price and perhaps outdoor_c; a site file (.toml); or a "
        "saved function (.json). Several make a group.",
    ),
]
Country = Annotated[str | None, flag("--country", "CC", "For holidays, such as NL or GB-ENG.")]
Length = Annotated[str, flag("--length", "DURATION", "How long a response may last. Default: 2d.")]
Notice = Annotated[
    str, flag("--notice", "DURATION", "How early sites may know a price. Default: 1d.")
]
HalfLife = Annotated[
    str | None, flag("--half-life", "DURATION", "Forget: data that much older counts half.")
]
ForecastFile = Annotated[
    Path | None, flag("--forecast", "FILE", "A site's load and weather; its days are repeated.")
]
Outdoor = Annotated[
    float | None,
    typer.Option(min=-60, max=60, metavar="C", help="The day's mean outdoor temperature."),
]


def is_site(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def is_saved(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def check_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value <= 1e6:
        raise InputError(f"{name} must be a price per kWh above 0")


def fit_options(
    length: str, notice: str, half_life: str | None, by_temperature: bool
) -> "FitOptions":
    from flexadr.flexibility.response.fit import FitOptions

    forgetting = None if half_life is None else parse_duration(half_life)
    return FitOptions(parse_duration(length), parse_duration(notice), forgetting, by_temperature)


def read_saved(path: Path) -> "FlexibilityFunction":
    from flexadr.adapters.files import read_text
    from flexadr.flexibility.response.record import MAX_FUNCTION_BYTES, from_json

    text = read_text(path, MAX_FUNCTION_BYTES)
    with about(path):
        return from_json(text)


def read_history(path: Path, country: str | None, flags: Mapping[str, Any]) -> "PriceHistory":
    """The load is net of any feed-in."""
    import numpy as np

    from flexadr.flexibility.response.fit import PriceHistory
    from flexadr.measurement.calendar import Calendar

    table = read_and_tell(path, want="load_kw", accept_naive=True, **flags)
    load_kw = table.series("load_kw").values - np.nan_to_num(table.columns.get("export_kw", 0.0))
    price, outdoor_c = table.series("price").values, table.columns.get("outdoor_c")
    history = PriceHistory(table.grid, load_kw, price, outdoor_c, table.timezone, Calendar(country))
    if not history.has_weather:
        tell(f"{path.name}: without outdoor_c for most of the time, weather is not allowed for")
    return history


def fitted(path: Path, history: "PriceHistory", options: "FitOptions") -> "FlexibilityFunction":
    from flexadr.flexibility.response.alignment import stray_shifts
    from flexadr.flexibility.response.fit import fit_function
    from flexadr.flexibility.response.function import Verdict

    with about(path), progress(f"Fitting {path.name}") as report:
        function = fit_function(history, options, report)
    for shift in stray_shifts(history) if function.verdict is Verdict.NO_RESPONSE else ():
        when = f"{format_duration(abs(shift))} {'after' if shift > timedelta(0) else 'before'}"
        tell(
            f"{path.name}: the load does fall {when} each price rise; check that the load and "
            "the price in a row are of the same time"
        )
    return function


def read_site(
    path: Path, forecast: Path | None, outdoor_c: float | None
) -> tuple["Site", "Forecast"]:
    """With the days to run it through."""
    from flexadr.flexibility.response.planned import plain_day
    from flexadr.ven.site_file import load_forecast, load_site_file

    site = load_site_file(path).site
    if forecast is not None:
        days, notes = load_forecast(forecast, site)
    else:
        outdoor_c = _USUAL_OUTDOOR_C if outdoor_c is None else outdoor_c
        days = plain_day(site, outdoor_c, _USUAL_LOAD_KW)
        notes = [
            f"{path.name}: simulated on made-up days around {outdoor_c:g} C, with no sun and "
            f"{_USUAL_LOAD_KW:g} kW of other load; give its own with --forecast"
        ]
    for note in notes:
        tell(note)
    return site, days


def simulated(
    path: Path,
    forecast: Path | None,
    outdoor_c: float | None,
    rise: float | None,
    length: timedelta,
    by_temperature: bool,
) -> "FlexibilityFunction":
    from flexadr.flexibility.response.planned import simulate_by_temperature, simulate_function

    site, days = read_site(path, forecast, outdoor_c)
    simulate = simulate_by_temperature if by_temperature else simulate_function
    with about(path), progress(f"Simulating {path.name}") as report:
        return simulate(site, days, rise, length, report)
