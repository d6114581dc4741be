"""One site over a whole period, events or not."""

from dataclasses import dataclass
from datetime import datetime

from flexadr.core.errors import InputError
from flexadr.core.times import MAX_DURATION
from flexadr.measurement.indicators.indicator import Indicators
from flexadr.measurement.indicators.observed import Observed
from flexadr.measurement.indicators.period import period_indicators
from flexadr.measurement.indicators.sources import Sources
from flexadr.measurement.indicators.years import YearComparison, compare_with_year_before

MAX_STEPS = 1_000_000


@dataclass(frozen=True, slots=True)
class Review:
    """`year` is None where the year before cannot be compared; `notes` then say why."""

    site: str
    observed: Observed
    indicators: Indicators
    year: YearComparison | None
    notes: tuple[str, ...]


def review_period(site: str, sources: Sources, start: datetime, end: datetime) -> Review:
    """Raises `InputError` for a period that is too long."""
    if end - start > min(MAX_DURATION, MAX_STEPS * sources.meter_kw.grid.step):
        raise InputError(
            f"a period holds at most {MAX_DURATION.days} days and {MAX_STEPS:,} of the meter's "
            "steps; shorten it"
        )
    observed = sources.over(start, end)
    indicators = period_indicators(observed)
    try:
        year = compare_with_year_before(sources, start, end)
    except InputError as error:
        return Review(site, observed, indicators, None, (str(error),))
    return Review(site, observed, indicators | year.indicators, year, _about(year))


def _about(year: YearComparison) -> tuple[str, ...]:
    bases = {"heating below": year.heating_base_c, "cooling above": year.cooling_base_c}
    weather = " and ".join(f"{kind} {c:g} °C" for kind, c in bases.items() if c is not None)
    notes = [
        f"the year before is fitted on {year.fitted_days} days, with "
        f"{weather or 'no effect of the weather'}, to a daily error of {100 * year.cv_rmse:.1f} %",
        f"the saving is uncertain by {year.margin_kwh:,.0f} kWh either way (90 %)",
    ]
    if year.unseen_days:
        notes.append(f"{year.unseen_days} days were much colder or warmer than any the year before")
    return tuple(notes)
