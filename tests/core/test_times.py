from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexadr.core.errors import InputError
from flexadr.core.times import floor_time, format_duration, parse_duration, parse_time, parse_zone

AMSTERDAM = parse_zone("Europe/Amsterdam")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("15m", 900), ("1h30m", 5400), ("PT15M", 900), ("1.5h", 5400), ("2d", 172800), ("5 min", 300)],
)
def test_durations_are_read_as_people_type_them(text, seconds):
    assert parse_duration(text) == timedelta(seconds=seconds)


@pytest.mark.parametrize("text", ["", "15", "P", "P1M", "-5m", "soon", "999999999d"])
def test_an_unclear_duration_is_refused(text):
    with pytest.raises(InputError):
        parse_duration(text)


@given(st.integers(0, 10**8))
def test_a_formatted_duration_reads_back(seconds):
    assert parse_duration(format_duration(timedelta(seconds=seconds))).total_seconds() == seconds


def test_a_time_without_offset_is_read_in_the_given_zone_only():
    assert parse_time("2026-07-01T12:00", AMSTERDAM) == datetime(2026, 7, 1, 10, tzinfo=UTC)
    with pytest.raises(InputError, match="no UTC offset"):
        parse_time("2026-07-01T12:00")


@pytest.mark.parametrize("text", ["2026-03-29T02:30", "2026-10-25T02:30"])
def test_a_local_time_in_a_clock_change_is_refused(text):
    with pytest.raises(InputError, match="clock change"):
        parse_time(text, AMSTERDAM)


@pytest.mark.parametrize("name", ["Mars/Olympus", "", "../etc", "Europe"])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(InputError, match="IANA"):
        parse_zone(name)


def test_flooring_gives_utc():
    moment = datetime(2026, 7, 1, 12, 44, tzinfo=AMSTERDAM)
    assert floor_time(moment, timedelta(minutes=15)).isoformat() == "2026-07-01T10:30:00+00:00"
