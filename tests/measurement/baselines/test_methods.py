from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.times import HOUR
from flexadr.measurement.baselines import BackTest, Method, estimate_baseline
from tests.support.meters import ZONE, at, changed, office, series, timetable_kw

EVENT = (at("03-05 17:00"), at("03-05 19:00"))
ONE_HOUR = (at("03-05 17:00"), at("03-05 18:00"))
TEN_DAYS = [date(2026, 2, day) for day in (19, 20, 23, 24, 25, 26, 27)]
TEN_DAYS += [date(2026, 3, day) for day in (2, 3, 4)]
TEN_VALUES = dict(zip(TEN_DAYS, (118, 122, 120, 119, 121, 150, 117, 123, 80, 120), strict=True))


def worked_example(reference=(104, 106)):
    def kw(time):
        return (
            TEN_VALUES.get(time.date(), 500)
            if time.hour == 17
            else {15: 98, 16: 102}.get(time.hour, 100)
        )

    return changed(series(kw), "03-05 15:00", "03-05 17:00", reference)


def worked(method, load=None, cutoff=timedelta(0)):
    return estimate_baseline(load or worked_example(), ONE_HOUR, ZONE, method=method, cutoff=cutoff)


@pytest.mark.parametrize(
    ("name", "adjustment", "expected_kw"),
    [
        ("10-of-10", "none", 119),
        ("trimmed-8-of-10", "none", 120),
        ("middle-8-of-10", "none", 120),
        ("high-5-of-10", "none", (150 + 123 + 122 + 121 + 120) / 5),
        ("trimmed-8-of-10", "additive", 125),
        ("trimmed-8-of-10", "scaled", 126),
    ],
)
def test_worked_example(name, adjustment, expected_kw):
    assert worked(Method(name, adjustment, window=2 * HOUR)).kw == approx([expected_kw])


def test_preheating_lifts_the_baseline_until_the_reference_is_moved():
    method, load = Method("trimmed", "additive", window=2 * HOUR), worked_example((106, 122))
    assert worked(method, load).kw == approx([134])
    assert worked(method, load, cutoff=2 * HOUR).kw == approx([120])


@pytest.mark.parametrize(("error_kw", "claimable"), [(15.0, True), (15.1, False)])
def test_a_saving_of_30_kw_allows_an_error_of_15(error_kw, claimable):
    baseline = replace(worked(Method("10-of-10")), back_test=BackTest(20, error_kw, 0, 0.1))
    assert baseline.verdict(30).claimable is baseline.verdict(-30).claimable is claimable
    assert ("submeter" in baseline.verdict(30).remedy) is not claimable


@pytest.mark.parametrize(
    ("adjustment", "cap", "expected_kw"),
    [("scaled", 0.2, 144), ("scaled", None, 240), ("additive", 0.2, 140), ("additive", None, 220)],
)
def test_the_cap_limits_the_adjustment(adjustment, cap, expected_kw):
    method = Method("trimmed", adjustment, cap, 2 * HOUR)
    assert worked(method, worked_example((200, 200))).kw == approx([expected_kw])


def test_the_days_used_are_listed():
    assert list(worked(Method("10-of-10")).days_used) == TEN_DAYS
    dropped = set(TEN_DAYS) - set(worked(Method("middle")).days_used)
    assert {TEN_VALUES[day] for day in dropped} == {80, 150}


def test_trimmed_drops_values_by_slot_and_middle_drops_whole_days():
    load = changed(series(lambda time: 100), "03-03 17:00", "03-03 19:00", (140, 60))
    load = changed(load, "03-02 17:00", "03-02 19:00", 101)
    load = changed(load, "03-04 17:00", "03-04 19:00", 99)

    def kw(name):
        return estimate_baseline(load, EVENT, ZONE, method=Method(name, "none")).kw

    assert kw("middle") == approx([105, 95])
    assert kw("trimmed") == approx([100.125, 99.875])


@pytest.mark.parametrize("kind", ["additive", "scaled"])
def test_best_takes_the_adjustment_that_back_tests_better(kind):
    def kw(time):
        usual, swing = (200 if time.hour >= 17 else 100), time.day * 7 % 10
        return usual + swing if kind == "additive" else usual * (1 + swing / 100)

    found = estimate_baseline(series(kw), EVENT, ZONE, method=Method("10-of-10", "best"))
    assert kind in found.method
    assert found.kw == approx(kw(EVENT[0]))


def test_a_net_export_is_shifted_rather_than_scaled():
    load = changed(series(lambda time: -50), "03-05 00:00", "03-06 00:00", -55)
    found = estimate_baseline(load, EVENT, ZONE, method=Method("10-of-10"))
    assert found.kw == approx(-55)
    assert "additive" in found.method


def test_no_readings_in_the_reference_window_means_no_adjustment_and_says_so():
    load = changed(series(timetable_kw), "03-05 00:00", "03-06 00:00", np.nan)
    found = estimate_baseline(load, EVENT, ZONE, method=Method("10-of-10"))
    assert (found.kw.tolist(), found.method) == ([117, 118], "10-of-10")
    assert "not adjusted" in found.notes[0]


def test_meter_before_holds_the_last_hour_before_the_cutoff():
    found = estimate_baseline(series(timetable_kw), EVENT, ZONE, method=Method("meter-before"))
    assert found.kw == approx([115, 115])
    assert found.back_test.bias_kw == approx(-2.5)


@pytest.mark.parametrize("cutoff_h", [0, 1])
def test_meter_before_and_after_draws_a_line_and_says_that_it_reads_on(cutoff_h):
    load = changed(series(timetable_kw), "03-05 17:00", "03-05 19:00", 0)
    method = Method("meter-before-after")
    found = estimate_baseline(load, EVENT, ZONE, method=method, cutoff=cutoff_h * HOUR)
    assert found.kw == approx([117, 118])
    assert found.known_until == EVENT[1] + (1 + cutoff_h) * HOUR
    assert "after the event" in found.notes[0]
    with pytest.raises(InputError, match="after the event"):
        estimate_baseline(load.before(EVENT[1]), EVENT, ZONE, method=method)


@pytest.mark.parametrize("name", ["regression", "towt"])
def test_weather_methods_recover_a_known_response(name):
    outdoor = changed(office()[1], "03-05 17:00", "03-05 19:00", (-5, 0))
    heating_kw = 2 * (18 - outdoor.values)
    load = Series(outdoor.grid, series(timetable_kw).values + heating_kw)
    found = estimate_baseline(load, EVENT, ZONE, method=Method(name), outdoor=outdoor)
    assert found.kw == approx([117 + 46, 118 + 36], abs=0.05)
    with pytest.raises(InputError, match="needs the outdoor temperature"):
        estimate_baseline(load, EVENT, ZONE, method=Method(name))


def test_a_control_group_carries_the_event_days_own_surprise():
    group = changed(series(timetable_kw), "03-05 17:00", "03-05 19:00", (200, 240))
    site = series(lambda time: timetable_kw(time) / 4)
    found = estimate_baseline(site, EVENT, ZONE, method=Method("control"), control=group)
    assert found.kw == approx([50, 60])


def test_a_nomination_is_tested_on_earlier_nominations():
    load, method = series(timetable_kw), Method("nomination")
    padded = series(lambda time: timetable_kw(time) + 8)
    found = estimate_baseline(load, EVENT, ZONE, method=method, nomination=padded)
    assert found.kw == approx([125, 126])
    assert found.back_test.bias_kw == approx(8)

    first = series(timetable_kw, start="03-05 00:00")
    found = estimate_baseline(load, EVENT, ZONE, method=method, nomination=first)
    assert np.isnan(found.high_kw).all()
    assert found.verdict(100).remedy == "collect a longer history"


@pytest.mark.parametrize("name", ["control", "nomination"])
def test_a_missing_control_group_or_nomination_is_refused(name):
    with pytest.raises(InputError, match="cover the whole event"):
        estimate_baseline(series(timetable_kw), EVENT, ZONE, method=Method(name))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "magic"}, "unknown baseline method"),
        ({"name": "5-of-10"}, "say which days"),
        ({"name": "high-11-of-10"}, "X <= Y"),
        ({"name": "middle-7-of-10"}, "must be even"),
        ({"name": "regression", "adjustment": "scaled"}, "takes no adjustment"),
        ({"name": "high", "adjustment": "sideways"}, "unknown adjustment"),
        ({"name": "high", "cap": 20}, "share from 0 to 1"),
        ({"name": "high", "window": timedelta(0)}, "longer than 0"),
    ],
)
def test_senseless_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Method(**settings)
