from dataclasses import replace
from datetime import time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.times import DAY, HOUR, MINUTE, parse_duration, parse_time
from flexadr.profiles.programmes import PRESETS, TemplateError, check_event, template_named

ZONE = ZoneInfo("Europe/Paris")


def event(start, length="1h", kinds="simple", values=(1,), **more):
    step = parse_duration(length) / len(values) if length else None
    intervals = tuple(Interval(step, value) for value in values)
    signals = tuple(Signal(SignalKind(kind), intervals) for kind in kinds.split())
    return Event(start, parse_time(start, ZONE), signals, **more)


def broken(template, each, notice="2d", earlier=()):
    template = PRESETS.get(template, template) if isinstance(template, str) else template
    announced_at = each.start - parse_duration(notice)
    try:
        check_event(template, each, announced_at=announced_at, zone=ZONE, earlier=earlier)
    except TemplateError as error:
        return " ".join(error.rules)
    return ""


@pytest.mark.parametrize(
    ("name", "each", "notice", "rules"),
    [
        ("critical-peak-pricing", event("2026-07-01T14:00", kinds="simple price"), "0", ""),
        ("critical-peak-pricing", event("2026-07-01T14:00", kinds="price"), "1d", "signals"),
        ("capacity-bidding", event("2026-07-01T14:00", kinds="simple co2"), "1d", "signals"),
        ("thermostat", event("2026-07-01T14:00", kinds="control-capacity"), "0", ""),
        ("fast-dr", event("2026-07-01T14:00", None, "setpoint"), "0", ""),
        ("ev-time-of-use", event("2026-07-01T00:00", "1d", "price simple", (1, 2)), "1m", ""),
        ("ev-time-of-use", event("2026-07-01T00:00", "1d", "price simple"), "0", "signals notice"),
        ("der", event("2026-03-29T00:00", "23h", "price", (1,) * 23), "1d", ""),
        ("der", event("2026-03-30T00:00", "23h", "price", (1,) * 23), "1d", "length"),
        ("der", event("2026-03-30T00:00", "1d", "price", (1,) * 12), "1d", "signals"),
        ("uk-stor", event("2026-07-01T12:00", "2h"), "20m", ""),
        ("uk-stor", event("2026-07-01T13:00", "3h"), "19m", "notice length hours"),
        ("uk-stor", event("2026-07-01T13:00", "15m"), "1h", "length"),
        ("uk-stor", event("2026-07-01T13:00", None), "1h", "length"),
        ("uk-stor", event("2026-07-01T13:00", randomise_start=MINUTE), "1h", "hours"),
        ("uk-stor", event("2026-07-01T03:00", test=True), "0", ""),
        ("uk-stor", event("2026-07-01T03:00", kinds="co2", cancelled=True), "0", ""),
        ("uk-demand-turn-up", event("2026-10-28T23:00"), "1h", ""),
        ("uk-demand-turn-up", event("2026-10-28T23:30"), "1h", "season"),
        ("uk-triad", event("2028-02-29T17:00"), "4h", ""),
        ("uk-triad", event("2026-03-01T17:00"), "4h", "season"),
        ("fr-capacity", event("2026-11-10T07:00"), "20h30m", ""),
        ("fr-capacity", event("2026-11-10T07:00"), "20h29m", "notice"),
        ("fr-capacity", event("2026-11-11T07:00"), "2d", "hours"),
    ],
)
def test_rules(name, each, notice, rules):
    assert broken(name, each, notice) == rules


def test_a_window_may_run_over_midnight():
    nights = replace(PRESETS["uk-demand-turn-up"], hours=((time(23), time(7)),))
    starts = ("23:30", "03:00", "06:30")
    assert [broken(nights, event(f"2026-07-01T{at}")) for at in starts] == ["", "", "hours"]


def test_frequency_counts_the_days_of_one_season_over_the_new_year():
    earlier = [event(f"2026-12-{day:02}T07:00") for day in range(1, 16)]
    new = event("2027-01-05T07:00")
    assert broken("fr-capacity", new, earlier=earlier) == "frequency"
    assert broken("fr-capacity", event("2026-12-15T18:00"), earlier=earlier) == ""
    assert broken("fr-capacity", event("2027-11-02T07:00"), earlier=earlier) == ""
    for change in ({"cancelled": True}, {"test": True}, {"id": new.id}):
        others = [replace(earlier[0], **change), *earlier[1:]]
        assert broken("fr-capacity", new, earlier=others) == ""


def test_frequency_counts_time():
    brief = replace(PRESETS["uk-stor"], most_time_per_season=90 * MINUTE)
    earlier = [event("2026-06-01T08:00")]
    assert broken(brief, event("2026-07-01T08:00"), earlier=earlier) == "frequency"


def test_the_message_names_the_rule_and_the_cure():
    late = event("2026-07-01T12:00")
    with pytest.raises(InputError, match="notice: it needs 20m, so start at 2026-07-01T12:20"):
        check_event(PRESETS["uk-stor"], late, announced_at=late.start, zone=ZONE)


def test_defaults_give_way_to_the_operator():
    plain = event("2026-07-01T12:00")
    assert not PRESETS["der"].with_defaults(plain).response_required
    assert PRESETS["der"].with_defaults(plain, response_required=True).response_required
    thermostat = PRESETS["thermostat"]
    assert timedelta(0) < thermostat.with_defaults(plain).randomise_start < HOUR
    assert thermostat.with_defaults(plain, randomise_start=0 * DAY) == plain


def test_stor_terms_give_the_year_that_the_source_prints():
    terms = PRESETS["uk-stor"].terms
    assert terms.availability_per_kw_h * 200 * 13 * 365 == 4745
    assert terms.activation_per_kwh * 200 * 40 == 1040


def test_names_are_forgiving_and_documented():
    assert template_named(" Fast_DR ") is PRESETS["fast-dr"]
    with pytest.raises(InputError, match="use one of critical-peak-pricing"):
        template_named("cpp")
    page = (Path(__file__).parents[3] / "docs" / "programmes.md").read_text(encoding="utf-8")
    assert [name for name in PRESETS if f"| `{name}` |" not in page] == []
