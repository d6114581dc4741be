import json
from datetime import timedelta

import pytest
from pytest import approx
from typer.testing import CliRunner

from flexadr.cli.baseline_options import parse_events, parse_excluded, parse_method
from flexadr.cli.main import application
from flexadr.core.errors import InputError
from flexadr.measurement.baselines import Method
from tests.support.command import flexadr_json, refusal
from tests.support.meters import ZONE, at, series, timetable_kw
from tests.support.outside import REPOSITORY

APP = application()
METER = REPOSITORY / "examples" / "meter.csv"
EVENT = "2026-03-05T17:00+01:00/2026-03-05T19:00+01:00"


def run(*arguments):
    result = CliRunner().invoke(APP, ["baseline", *map(str, arguments)], catch_exceptions=False)
    return result.stdout


def write(path, kw_at):
    meter = series(kw_at, step=timedelta(minutes=15))
    rows = zip(meter.grid.times(ZONE), meter.values / 4, strict=True)
    path.write_text("timestamp,kwh\n" + "".join(f"{t.isoformat()},{kwh}\n" for t, kwh in rows))
    return path


def test_the_example_shed_lies_under_the_band():
    first, second = flexadr_json(
        "baseline", METER, "--event", EVENT, "--event", "2026-03-03T08:00/1h", "--country", "NL"
    )["events"]
    metered = dict(line.split(",")[:2] for line in METER.read_text().splitlines())
    for interval, shed_kwh in zip(first["intervals"], (21, 19), strict=True):
        assert interval["low_kwh"] < interval["baseline_kwh"] < interval["high_kwh"]
        saved_kwh = interval["baseline_kwh"] - float(metered[interval["start"]])
        assert saved_kwh == approx(shed_kwh, abs=3)
    assert "2026-03-03" not in first["days_used"]
    assert [each["start"] for each in second["intervals"]] == ["2026-03-03T08:00:00+01:00"]


def test_too_early_an_event_is_refused_by_name():
    message = refusal("baseline", METER, "--event", "2026-01-03T17:00/1h")
    assert "2026-01-03T17:00/1h" in message
    assert "needs 3 earlier days" in message


def test_the_table_gives_energy_per_interval(tmp_path):
    text = run(write(tmp_path / "m.csv", timetable_kw), "--event", EVENT, "--method", "10-of-10")
    assert "2026-03-05T17:15+01:00 29.250 29.250 29.250" in " ".join(text.split())
    assert "Days used: 10, from 2026-02-19 to 2026-03-04" in text


@pytest.mark.parametrize(("flag", "expected_kwh"), [("--control", 29.25), ("--nomination", 58.5)])
def test_a_second_file_implies_its_method(tmp_path, flag, expected_kwh):
    meter = write(tmp_path / "m.csv", timetable_kw)
    other = write(tmp_path / "o.csv", lambda time: 2 * timetable_kw(time))
    (event,) = json.loads(run(meter, "--event", EVENT, flag, other, "--json"))["events"]
    assert event["method"] == flag[2:]
    assert event["intervals"][0]["baseline_kwh"] == approx(expected_kwh)


def test_events_as_people_type_them():
    texts = [EVENT, "2026-03-05 17:00 / 2h", "2026-03-05T16:00z/2026-03-05T18:00Z"]
    assert parse_events(texts, ZONE) == [(at("03-05 17:00"), at("03-05 19:00"))] * 3


@pytest.mark.parametrize("text", ["2026-03-05T17:00", "2026-03-05T17:00/0h", "soon/later", "/"])
def test_malformed_events_are_refused(text):
    with pytest.raises(InputError):
        parse_events([text], ZONE)


def test_method_flags():
    assert parse_method("High_4_of_5", "additive", "40%") == Method("high-4-of-5", "additive", 0.4)
    assert parse_method("10-of-10", cap="none").cap is None
    assert len(parse_excluded(["2026-02-16/2026-02-20", "2026-02-16"])) == 5
    with pytest.raises(InputError, match="no effect on auto"):
        parse_method(None, cap="0.1")
    with pytest.raises(InputError, match="go together"):
        parse_method("control")
