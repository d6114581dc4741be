from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.measurement.calendar import wall_slots
from flexadr.measurement.indicators.indicator import participation, sum_indicators
from flexadr.measurement.indicators.observed import Observed
from flexadr.measurement.indicators.period import period_indicators
from flexadr.measurement.indicators.review import review_period
from flexadr.measurement.indicators.sources import Sources
from flexadr.measurement.indicators.years import compare_with_year_before
from tests.support.statements import statement, values

AMSTERDAM = ZoneInfo("Europe/Amsterdam")
ONE_DAY = TimeGrid(datetime(2026, 3, 5, tzinfo=UTC), HOUR, 24)
YEAR = (datetime(2025, 1, 1, tzinfo=AMSTERDAM), datetime(2026, 1, 1, tzinfo=AMSTERDAM))


def day(meter_kw, **more):
    return values(period_indicators(Observed(grid=ONE_DAY, meter_kw=meter_kw, **more)))


@pytest.mark.parametrize(("by_day", "by_night", "factor"), [(1, 0, 1), (0, 1, -1), (3, 1, 0.5)])
def test_shift_factor(by_day, by_night, factor):
    assert day([by_night] * 7 + [by_day] * 12 + [by_night] * 5)["shift_factor"] == factor


def test_daytime_is_on_the_sites_clocks():
    assert day([1] * 10 + [0] * 14, zone="Asia/Tokyo")["shift_factor"] == 1


def test_a_sunny_day():
    found = day(
        [2] * 10 + [-3] * 4 + [2] * 10,
        generation_kw=[0] * 10 + [5] * 4 + [0] * 10,
        price_per_kwh=[0.3] * 24,
        export_price_per_kwh=[0.1] * 24,
        co2_kg_per_kwh=[0.5] * 24,
        primary_factor=2,
    )
    assert [found[name] for name in ("import_kwh", "export_kwh", "peak_gap_kw")] == [40, 12, 5]
    assert [found[name] for name in ("cost", "co2_kg", "primary_kwh")] == [10.8, 14, 56]
    assert found["self_consumption_percent"] == 40
    assert found["self_sufficiency_percent"] == pytest.approx(100 * 8 / 48)


def test_a_day_without_readings_has_no_figures():
    assert set(day([None] * 24).values()) == {None}


def test_the_short_day_of_spring_is_a_whole_day():
    grid = TimeGrid(datetime(2026, 3, 29, tzinfo=AMSTERDAM), HOUR, 23)
    found = period_indicators(Observed(grid=grid, zone=AMSTERDAM.key, meter_kw=range(23)))
    assert (found["peak_gap_kw"].value, found["peak_gap_kw"].coverage) == (22, 1)


def test_participation():
    assert round(participation(38, 140).value, 1) == 27.1


def test_sums_add_energy_recompute_ratios_and_spread_powers():
    small = statement([10, 10, 0, None, 10, 10, 10, 10], [10] * 8)
    found = sum_indicators([statement().indicators, small.indicators])
    assert (found["avoided_kwh"].value, found["avoided_kwh"].coverage) == (38, 0.75)
    assert found["avoided_percent"].value == pytest.approx(100 * 38 / 130)
    peak = found["event_peak_reduction_kw"]
    assert (peak.value, peak.maximum, peak.spread) == (23, 36, 13)


def heated_site(saving, colder_k, first=datetime(2024, 1, 1, tzinfo=AMSTERDAM)):
    """Made up: heats below 14 °C, and in 2025 uses less in colder weather."""
    grid = TimeGrid.covering(first, YEAR[1], HOUR)
    random, days = np.random.default_rng(3), wall_slots(grid, AMSTERDAM, DAY)
    days -= days[0]
    later = np.arange(grid.count) >= grid.index(YEAR[0])
    outdoor_c = 10 - 9 * np.cos(days / 58.1) + random.normal(0, 3, 800)[days] - colder_k * later
    load_kw = 20 + 3 * np.maximum(14 - outdoor_c, 0) + 10 * (np.arange(grid.count) % 24 == 9)
    load_kw = (load_kw + random.normal(0, 1, 800)[days]) * (1 - saving * later)
    return Sources(Series(grid, load_kw), AMSTERDAM, "NL", Series(grid, outdoor_c))


def test_a_cold_year_does_not_hide_a_saving():
    year = compare_with_year_before(heated_site(saving=0.1, colder_k=3), *YEAR)
    found = values(year.indicators)
    assert found["year_saved_percent"] == pytest.approx(10, abs=0.5)
    assert found["year_peak_gap_reduction_percent"] == pytest.approx(10, abs=0.1)
    assert found["year_uncorrected_percent"] < -4
    assert (year.heating_base_c, year.cooling_base_c) == (14, None)


def test_a_mild_year_is_no_saving():
    year = compare_with_year_before(heated_site(saving=0, colder_k=-3), *YEAR)
    assert abs(year.indicators["year_saved_kwh"].value) < year.margin_kwh < 2000
    assert year.indicators["year_uncorrected_percent"].value > 10


def test_missing_days_are_no_saving():
    site = heated_site(saving=0, colder_k=0)
    site.meter_kw.values[-73 * 24 :] = np.nan
    saved = compare_with_year_before(site, *YEAR).indicators["year_saved_percent"]
    assert (saved.value, saved.coverage) == (pytest.approx(0, abs=0.6), 0.8)


def test_half_a_year_of_history_is_refused_with_the_reason():
    site = heated_site(0, 0, first=YEAR[0] - 180 * DAY)
    with pytest.raises(InputError, match="270 days of the year before the period, and there are 1"):
        compare_with_year_before(site, *YEAR)
    review = review_period("site", site, *YEAR)
    assert review.year is None
    assert "270 days" in review.notes[0]
    assert review.indicators["import_kwh"].coverage == 1
