from datetime import date

import numpy as np
import pytest
from lxml import html

from flexadr.adapters.files import read_table
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.simulation.fleet import running_fleet, total_grid_kw
from flexadr.simulation.scenario import Inputs, Scenario
from tests.support.command import flexadr, flexadr_json, refusal
from tests.support.outside import REPOSITORY

METER = REPOSITORY / "examples" / "meter.csv"


def test_real_meters_deliver_what_they_confirm(shared_data, tmp_path):
    market = shared_data / "markets" / "gb_2019.csv.gz"
    meters = [shared_data / "meters" / f"cam_b{number}.csv.gz" for number in (25, 41)]
    files = ("--meter", meters[0], "--meter", meters[1], "--prices", market, "--weather", market)
    result = flexadr_json("demo", *files, "--start", "2019-10-27", "--days", 1, cwd=tmp_path)
    price, dispatch, flexibility = result["events"]
    assert (price["kind"], price["sites_opted_in"], result["currency"]) == ("price", 2, "GBP")
    load_kw = sum(np.nanmean(read_table(each).columns["load_kw"]) for each in meters)
    for event, judged in ((dispatch, "true_kwh"), (flexibility, "measured_kwh")):
        assert event["requested_kwh"] >= 0.15 * load_kw
        assert event["confirmed_kwh"] >= 0.8 * event["requested_kwh"]
        assert event[judged] == pytest.approx(event["confirmed_kwh"], rel=0.1)
    assert (result["protocols"], flexibility["sites_opted_in"]) == (["2.0b", "3.1"], 2)
    assert flexibility["trade"]["status"] == "settled"
    assert result["cost"] < result["reference_cost"]
    assert result["discomfort_kh"] <= result["reference_discomfort_kh"] + 2 * 0.5


def test_made_up_data_gives_tables_and_a_page_that_needs_nothing_else(tmp_path):
    result = flexadr("demo", "--sites", 1, "--days", 1, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "ERROR" not in result.stderr
    for word in ("Made up", "price", "dispatch", "flexibility", "true kWh", "thermostat"):
        assert word in result.stdout
    page = html.parse(tmp_path / "flexadr-demo.html")
    assert len(page.xpath("//figure")) >= 6
    assert not page.xpath("//*[@src] | //link[not(starts-with(@href, 'data:'))] | //script")


async def test_a_twin_that_is_given_no_other_events_is_the_run_itself():
    scenario = Scenario(Inputs(sites=1, days=1))
    members = [scenario.member(0)[0]]
    async with running_fleet(members, scenario.span.start) as fleet:
        await fleet.run_to(scenario.at(0, 1))
        twins = fleet.twins()
        await fleet.run_to(scenario.at(0, 3))
    window = TimeGrid(scenario.at(0, 1), HOUR / 4, 8)
    assert twins.grid_kw(window).values == pytest.approx(total_grid_kw(members, window).values)


def test_the_controller_is_not_told_the_load_to_come():
    table = read_table(METER)
    inputs = Inputs(meters=[table], days=1, start=date(2026, 2, 20))
    forecasts_kw = []
    for factor in (1, 3):
        scenario = Scenario(inputs)
        member, _ = scenario.member(0)
        member.building.around.load_kw[
            member.building.around.grid.index(scenario.span.start) :
        ] *= factor
        member.run(scenario.span.start, scenario.span.start + HOUR / 12, [])
        forecasts_kw.append(member.controller.situation.forecast.load_kw)
        assert member.controller.outlook.history["load_kw"].grid.end == scenario.span.start
    assert forecasts_kw[0] == pytest.approx(forecasts_kw[1])


def test_the_simulated_load_has_the_energy_of_the_meter_file():
    table = read_table(METER)
    scenario = Scenario(Inputs(meters=[table], days=1, start=date(2026, 2, 20)))
    around, hours = scenario.member(0)[0].building.around, TimeGrid(scenario.span.start, HOUR, 24)
    assert Series(around.grid, around.load_kw).on(hours) == pytest.approx(
        table.series("load_kw").on(hours)
    )


def test_a_start_outside_the_files_is_refused():
    with pytest.raises(InputError, match=r"meter.csv runs from 20.*--start"):
        Scenario(Inputs(meters=[read_table(METER)], start=date(2019, 1, 1)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--sites", 0], "--sites must be"),
        (["--days", 400], "--days must be"),
        (["--start", "soon"], "not a date"),
        (["--prices", METER], "found no price"),
        (["--html", "absent/page.html"], "cannot write"),
    ],
)
def test_bad_arguments_are_named(arguments, cause, tmp_path):
    assert cause in refusal("demo", *arguments, cwd=tmp_path)
