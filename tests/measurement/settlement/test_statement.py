import json
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.event import Opt
from flexadr.core.flexmap import Direction
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.measurement.indicators.sources import FuelMeter, Sources
from flexadr.measurement.settlement.assess import Precedents, assess
from flexadr.measurement.settlement.order import Order
from flexadr.measurement.settlement.statement import Case, discrepancies, parse_statement, settle
from flexadr.measurement.settlement.terms import parse_terms
from flexadr.measurement.settlement.totals import total, totals_by
from tests.support.statements import statement, steady_load

START = datetime(2026, 3, 5, 17, tzinfo=UTC)
EVENT, END = (START, START + 2 * HOUR), START + DAY
PAID = {"activation_per_kwh": 1}


def assessed(load, event=EVENT, precedents=None, **sources):
    terms = parse_terms({"currency": "EUR", "baseline": {"method": "10-of-10"}} | PAID)
    case = Case(order=Order.flat(*event, Direction.DECREASE, 30), terms=terms)
    return assess(case, Sources(load, **sources), precedents or Precedents())


def test_a_statement_is_computed_again_from_its_own_json():
    load = steady_load(END, drops=[(*EVENT, 20)])
    load.values[-30] = np.nan
    room = steady_load(END, kw=21, drops=[(*EVENT, 2)])
    gas = FuelMeter("gas", steady_load(END, kw=50, drops=[(*EVENT, -5)]), 1.1, 0.2, 0.1)
    first = assessed(load, price_per_kwh=0.3, co2_kg_per_kwh=0.4, rooms_c={"a": room}, fuels=[gas])
    assert first.indicators["added_discomfort_h"].value == 2
    assert first.indicators["fuel_saved_kwh"].value == pytest.approx(-10, abs=1)
    read = parse_statement(json.loads(first.model_dump_json()))
    assert settle(read.inputs).model_dump_json() == first.model_dump_json()
    assert discrepancies(read) == []


def test_an_altered_statement_gives_itself_away():
    document = statement(terms=PAID).model_dump(mode="json")
    document["payment"]["net"] = "34.00"
    document["indicators"]["saved_kwh"]["value"] = 17
    assert discrepancies(parse_statement(document)) == ["payment", "indicators.saved_kwh"]


def test_a_newer_or_broken_statement_is_refused():
    document = statement().model_dump(mode="json")
    with pytest.raises(InputError, match="format 2; upgrade"):
        parse_statement(document | {"format": 2})
    document["inputs"]["baseline"]["kw"].pop()
    with pytest.raises(InputError, match="7 values do not fit 8 steps"):
        parse_statement(document)


@pytest.mark.parametrize(
    ("case", "status", "delivered_kwh"),
    [
        ({"opt": Opt.OUT}, "opted-out", 33),
        ({"opt": None}, "not-accepted", 33),
        ({"test": True}, "test", 33),
        ({"meter_kw": [1, 1, None, 94, 1, 1, 1, 1]}, "too-few-readings", 18),
        ({"meter_kw": [None] * 8}, "too-few-readings", None),
    ],
)
def test_only_a_settled_statement_pays(case, status, delivered_kwh):
    found = statement(terms=PAID, **case)
    assert (found.status, found.payment) == (status, None)
    assert found.delivery.delivered_kwh == delivered_kwh
    assert found.reason


def test_too_little_history_gives_a_statement_that_says_so():
    found = assessed(steady_load(END, days=1.5))
    assert (found.status, found.payment, found.delivery.delivered_kwh) == (
        "no-baseline",
        None,
        None,
    )
    assert "10-of-10" in found.reason
    assert found.indicators["avoided_kwh"].coverage == 0


def test_other_events_days_are_left_out():
    earlier = (START - DAY, START - DAY + 2 * HOUR)
    load = steady_load(END, drops=[(*earlier, 90), (*EVENT, 20)])
    assert assessed(load).payment.net < 25
    found = assessed(load, precedents=Precedents([earlier, EVENT]))
    assert float(found.payment.net) == pytest.approx(40, abs=0.5)


def test_load_raised_before_the_event_is_flagged():
    found = assessed(steady_load(END, drops=[(START - 4 * HOUR, START, -30)]))
    assert found.suspicious
    assert "may have lifted the baseline" in found.notes[0]


@pytest.mark.parametrize(("nominated_kw", "suspicious"), [(100, False), (125, True)])
def test_a_frozen_nomination_is_paid_against_and_checked_against_history(nominated_kw, suspicious):
    agreed = Series(TimeGrid(START, 15 * MINUTE, 8), np.full(8, float(nominated_kw)))
    found = assessed(steady_load(END, drops=[(*EVENT, 5)]), precedents=Precedents(agreed_kw=agreed))
    assert float(found.payment.net) == pytest.approx(2 * (nominated_kw - 95), abs=0.5)
    assert found.suspicious is suspicious


def test_a_frozen_nomination_needs_no_history():
    agreed = Series(TimeGrid(START, HOUR, 2), np.full(2, 110.0))
    found = assessed(steady_load(END, days=1), precedents=Precedents(agreed_kw=agreed))
    assert float(found.payment.net) == pytest.approx(20, abs=0.5)
    assert found.indicators["rebound_kwh"].value is None


@pytest.mark.parametrize("step", [HOUR, 5 * MINUTE, MINUTE / 2])
def test_an_event_across_the_autumn_clock_change_lasts_its_real_hours(step):
    zone = ZoneInfo("Europe/Amsterdam")
    night = tuple(datetime(2026, 10, 25, hour, tzinfo=zone).astimezone(UTC) for hour in (1, 4))
    load = steady_load(night[1] + DAY, step=step, drops=[(*night, 20)])
    found = assessed(load, night, zone=zone)
    assert found.inputs.observed.grid.end - found.inputs.observed.grid.start == 25 * HOUR
    assert float(found.delivery.requested_kwh) == pytest.approx(120)
    assert float(found.delivery.delivered_kwh) == pytest.approx(80, abs=1)


def test_totals_keep_currencies_apart_and_count_participation():
    priced = {"observed": {"price_per_kwh": [0.1] * 8}}
    found = [
        statement(terms=PAID, site="a", programme="north", **priced),
        statement(terms=PAID, site="b", programme="north", **priced),
        statement(terms=PAID | {"currency": "EUR"}, site="a", programme="south", **priced),
        statement(terms=PAID, site="c", programme="north", opt=Opt.OUT),
        statement(terms=PAID, site="d", programme="north", opt=None),
    ]
    everything = total(found)
    assert {each.currency: each.net for each in everything.payments} == {"EUR": 33, "GBP": 66}
    assert (everything.delivered_kwh, everything.indicators["avoided_kwh"].value) == (99, 99)
    assert "expenses_saved" not in everything.indicators
    taking_part = everything.indicators["participation_percent"]
    assert (taking_part.value, taking_part.coverage) == (60, 0.8)
    north = totals_by(found, "programme")["north"]
    assert (north.indicators["expenses_saved"].value, north.currency) == (3.2, "GBP")
    assert totals_by(found, "month")["2026-03"].delivered_kwh == Decimal(99)


def test_a_fixed_rebound_window_reaches_past_midnight():
    late = (START + 5 * HOUR, START + 7 * HOUR)
    load = steady_load(END + DAY, drops=[(*late, 20), (late[1], late[1] + HOUR, -15)])
    terms = parse_terms({"indicators": {"shifts": {"after": "2h"}}})
    case = Case(order=Order.flat(*late, Direction.DECREASE, None), terms=terms)
    found = assess(case, Sources(load), Precedents()).indicators
    assert found["rebound_kwh"].value == pytest.approx(15, abs=1)
    assert "pre_shift_kwh" not in found


def test_a_large_change_the_wrong_way_cannot_be_claimed():
    found = assessed(steady_load(END, drops=[(*EVENT, -30)]))
    assert (found.significant, found.payment.net) == (False, 0)
    assert assessed(steady_load(END, drops=[(*EVENT, 30)])).significant


@pytest.mark.parametrize("wrong", [{"step": "P900000D"}, {"start": "9999-12-31T23:00:00Z"}])
def test_a_statement_whose_times_leave_the_calendar_is_refused(wrong):
    document = statement().model_dump(mode="json")
    document["inputs"]["observed"]["grid"] |= wrong
    with pytest.raises(InputError, match="steps of at most a day"):
        parse_statement(document)
