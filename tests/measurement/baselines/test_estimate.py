from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.measurement.baselines import Method, estimate_baseline
from tests.support.meters import ZONE, at, changed, office, series, timetable_kw

EVENT = (at("03-05 17:00"), at("03-05 19:00"))
EARLIER = (at("03-04 09:00"), at("03-04 10:00"))
LOAD, OUTDOOR = office()
PLAIN = Method("10-of-10", "none")
FROM_HISTORY = ["auto", "10-of-10", "high", "middle", "trimmed", "regression", "towt"]
BLIND = [*FROM_HISTORY, "meter-before", "control", "nomination"]
OTHER_SITE = office(seed=1)[0]


def estimate(load, name="auto", event=EVENT, **options):
    options = {"outdoor": OUTDOOR, "control": OTHER_SITE, "nomination": OTHER_SITE} | options
    return estimate_baseline(load, event, ZONE, method=Method(name), **options)


def figures(baseline):
    return np.array([baseline.kw, baseline.low_kw, baseline.high_kw]).tolist(), baseline.back_test


@pytest.mark.parametrize("name", BLIND)
@pytest.mark.parametrize("cutoff", [timedelta(0), 90 * MINUTE, 30 * HOUR])
def test_load_after_the_cutoff_changes_nothing(name, cutoff):
    moment = EVENT[0] - cutoff
    tampered = changed(LOAD, f"{moment:%m-%d %H:%M}", "03-07 00:00", -1e4)
    honest = figures(estimate(LOAD, name, cutoff=cutoff))
    assert figures(estimate(tampered, name, cutoff=cutoff)) == honest
    assert figures(estimate(LOAD.before(moment), name, cutoff=cutoff)) == honest


@pytest.mark.parametrize("name", ["auto", "10-of-10", "meter-before"])
def test_load_just_before_the_cutoff_does_count(name):
    raised = changed(LOAD, "03-05 15:00", "03-05 16:00", lambda kw: kw + 5)
    assert (estimate(raised, name).kw > estimate(LOAD, name).kw).all()


@pytest.mark.parametrize("name", [*BLIND, "meter-before-after"])
def test_load_on_another_events_day_changes_nothing(name):
    overnight = (at("02-24 23:00"), at("02-25 01:00"))
    tampered = changed(LOAD, "03-04 00:00", "03-05 00:00", -1e4)
    tampered = changed(tampered, "02-24 00:00", "02-26 00:00", 1e4)
    events = [EARLIER, overnight, EVENT]
    found = estimate(tampered, name, other_events=events)
    assert figures(found) == figures(estimate(LOAD, name, other_events=events))
    assert not {date(2026, 3, 4), date(2026, 2, 24), date(2026, 2, 25)} & set(found.days_used)


def test_an_earlier_event_on_the_same_day_moves_the_cutoff_before_it():
    morning = [(at("03-05 12:00"), at("03-05 13:00"))]
    found = estimate(changed(LOAD, "03-05 11:00", "03-06 00:00", 0), other_events=morning)
    assert found.known_until == at("03-05 11:00")
    assert figures(found) == figures(estimate(LOAD, cutoff=6 * HOUR))


@pytest.mark.parametrize("name", BLIND)
def test_a_wider_span_leaves_the_events_own_values_alone(name):
    narrow = estimate(LOAD, name)
    wide = estimate(LOAD, name, span=(at("03-05 00:00"), at("03-06 06:00")))
    assert wide.grid.count == 30
    assert np.isfinite(wide.high_kw).all()
    assert wide.kw[17:19] == approx(narrow.kw)
    assert wide.high_kw[17:19] == approx(narrow.high_kw)
    assert wide.days_used == narrow.days_used


@pytest.mark.parametrize("name", ["auto", "10-of-10", "towt"])
@pytest.mark.parametrize(
    ("start", "end", "count"),
    [
        ("03-30 17:00", "03-30 19:00", 2),  # the like days lie before the clock change
        ("03-29 00:00", "03-29 05:00", 4),
        ("10-25 00:00", "10-25 05:00", 6),
        ("10-31 01:00", "10-31 04:00", 3),  # a like day has the repeated hour
        ("10-16 22:00", "10-17 02:00", 4),  # Friday into Saturday
        ("10-18 22:00", "10-19 02:00", 4),
    ],
)
def test_the_wall_clock_holds_across_clock_changes_and_midnight(name, start, end, count):
    load = series(timetable_kw, *(("08-01", "11-02") if start > "08" else ("01-05", "04-01")))
    outdoor = Series(load.grid, np.full(load.grid.count, 10.0))
    found = estimate(load, name, (at(start), at(end)), outdoor=outdoor)
    assert found.grid.count == count
    assert found.kw == approx([timetable_kw(time) for time in found.grid.times(ZONE)], abs=0.1)


def test_hours_in_utc_suit_a_zone_with_a_half_hour_offset():
    zone, grid = ZoneInfo("Asia/Kolkata"), LOAD.grid
    load = Series(grid, np.array([timetable_kw(time) * 1.0 for time in grid.times(zone)]))
    found = estimate_baseline(load, EVENT, zone, method=PLAIN)
    assert found.kw == approx(load.on(found.grid))


@pytest.mark.parametrize("minutes", [1, 5, 7, 15, 30])
def test_finer_steps(minutes):
    load, outdoor = office("02-09", step=minutes * MINUTE)
    found = estimate(load, outdoor=outdoor)
    assert found.grid.step == (15 if minutes == 7 else minutes) * MINUTE
    assert found.kw.mean() == approx(load.on(found.grid).mean(), rel=0.04)


def test_an_event_off_the_meters_steps_gets_every_step_that_it_touches():
    found = estimate(LOAD, event=(at("03-05 17:20"), at("03-05 18:10")))
    assert (found.grid.start, found.grid.end) == EVENT


def test_holidays_excluded_days_and_gaps_are_left_out():
    load = changed(series(timetable_kw, end="04-10"), "04-06 00:00", "04-07 00:00", 5)
    load = changed(load, "04-01 17:00", "04-01 18:00", np.nan)
    event = (at("04-08 17:00"), at("04-08 19:00"))
    found = estimate_baseline(
        load, event, ZONE, method=PLAIN, country="nl", excluded_days=[date(2026, 3, 31)]
    )
    assert found.kw == approx([117, 118])
    assert not {date(2026, 4, 6), date(2026, 4, 1), date(2026, 3, 31)} & set(found.days_used)
    assert estimate_baseline(load, event, ZONE, method=PLAIN).kw[0] < 110


def test_an_event_on_a_holiday_is_compared_with_weekends():
    easter_monday = (at("04-06 17:00"), at("04-06 18:00"))
    load = series(timetable_kw, end="04-10")
    assert estimate_baseline(load, easter_monday, ZONE, method=PLAIN, country="NL").kw == [47]


@pytest.mark.parametrize(
    ("name", "message"),
    [("auto", "needs 3 earlier days"), ("10-of-10", "needs 10 earlier"), ("towt", "needs 14")],
)
def test_too_little_history_says_how_much_is_needed(name, message):
    with pytest.raises(InputError, match=message):
        estimate(changed(LOAD, "01-01 00:00", "03-04 00:00", np.nan), name)
    with pytest.raises(InputError):
        estimate(LOAD, name, (datetime(1999, 1, 1, tzinfo=UTC), datetime(1999, 1, 2, tzinfo=UTC)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": EVENT[::-1]}, "end after it starts"),
        ({"event": (EVENT[0].replace(tzinfo=None), EVENT[1])}, "UTC offset"),
        ({"event": (EVENT[0], EVENT[0] + 11 * DAY)}, "at most 10 days"),
        ({"cutoff": 8 * DAY}, "cut-off"),
        ({"country": "Atlantis"}, "ISO 3166"),
    ],
)
def test_senseless_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        estimate(LOAD, **options)


def test_daily_readings_are_refused():
    with pytest.raises(InputError, match="hourly or finer"):
        estimate(Series(TimeGrid(LOAD.grid.start, DAY, 60), np.ones(60)))


@pytest.mark.parametrize(
    ("start", "end", "before_cutoff"), [("13:00", "16:00", True), ("16:00", "17:00", False)]
)
def test_a_rise_before_the_event_is_flagged(start, end, before_cutoff):
    raised = changed(LOAD, f"03-05 {start}", f"03-05 {end}", lambda kw: kw * 1.15)
    rise = estimate(raised).rise
    assert (rise.suspicious, rise.before_cutoff) == (True, before_cutoff)
    assert not estimate(LOAD).rise.suspicious


def test_a_day_that_runs_high_throughout_is_not_flagged():
    assert not estimate(changed(LOAD, "03-05", "03-06", lambda kw: kw + 12)).rise.suspicious
