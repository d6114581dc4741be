from datetime import date, datetime, timedelta

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.profiles.uftp import parts, power
from flexadr.profiles.uftp.market import Market
from tests.support.uftp_samples import DAY, EVENING, MARKET, Samples, band, changed

SPRING, AUTUMN = date(2026, 3, 29), date(2026, 10, 25)


@pytest.mark.parametrize(
    ("day", "count", "number", "starts"),
    [
        (DAY, 96, 69, "17:00+01:00"),
        (SPRING, 92, 9, "03:00+02:00"),
        (AUTUMN, 100, 9, "02:00+02:00"),
        (AUTUMN, 100, 13, "02:00+01:00"),
    ],
)
def test_isps_count_elapsed_time(day, count, number, starts):
    assert MARKET.grid(day).count == count
    assert MARKET.isp_start(day, number) == datetime.fromisoformat(f"{day}T{starts}")
    numbered = [MARKET.isp_at(moment) for moment in MARKET.grid(day).times()]
    assert numbered == [(day, n) for n in range(1, count + 1)]


def test_a_day_whose_midnight_is_skipped():
    assert Market("America/Santiago").grid(date(2026, 9, 6)).count == 92


def test_a_span_is_whole_isps_of_one_day():
    start, end = EVENING
    assert MARKET.isps_between(start, end) == (DAY, range(69, 73))
    for wrong in (end + timedelta(minutes=1), start, end + timedelta(hours=7)):
        with pytest.raises(InputError, match="the span must"):
            MARKET.isps_between(start, wrong)


@pytest.mark.parametrize(
    "wrong", [{"time_zone": "UTC"}, {"currency": "euro"}, {"isp_duration": timedelta(minutes=7)}]
)
def test_a_market_that_uftp_cannot_express(wrong):
    with pytest.raises(InputError):
        Market(**wrong)


def test_kw_become_whole_watts_and_unknown_isps_are_left_out():
    day_kw = np.full(100, np.nan)
    day_kw[[0, 99]] = 1.2344, -3
    watts = power.watts_from_kw(day_kw)
    assert watts == {1: 1234, 100: -3000}


def test_the_peers_grouping_is_mirrored_where_power_is_level():
    like = [band(1, 2, -9, 0), band(3, 2, -9, 0)]
    isps = power.isp_elements(parts.PowerIsp, {1: -5, 2: -5, 3: -5, 4: -6}, like)
    assert [(isp.start, isp.duration) for isp in isps] == [(1, 2), (3, 1), (4, 1)]


def test_power_from_energy_and_from_meter_readings():
    def profile(kind, values):
        isps = [parts.MeteringIsp(start=n, value=value) for n, value in values.items()]
        return parts.MeteringProfile(profile_type=kind, unit="kWh", isps=isps)

    profiles = [
        profile("ImportMeterReading", {1: "100", 2: "102.5", 3: "103"}),
        profile("ExportEnergy", {1: "0", 2: "0.5"}),
    ]
    assert power.metered_watts(changed(Samples().metering, profiles=profiles)) == {2: 8000}
