"""The simulator's houses under a running community, on a simulated clock."""

import json
import threading
from datetime import datetime, timedelta
from unittest.mock import patch

import numpy as np
import pytest
from typer.testing import CliRunner

from flexadr.adapters.files import read_table
from flexadr.adapters.files.community import load_programme, net_kw
from flexadr.cli.community import commands
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, MINUTE
from flexadr.portfolio.community.replanner import Replanner
from flexadr.ven.community.file import CommunityControl
from flexadr.ven.community.meter_log import MeterLog
from tests.support.community import START
from tests.support.device_rig import until
from tests.support.live_community import Street, write_table

LATE = 'trade_at = "23:59"'
PASSIVE = "passive_balancing = true\n"


def off_programme_kw(street, steps):
    """The mean distance, by quarter hour, over the last so many ticks."""
    promised_kw = [each.programme_kw for _, each in street.steps[-steps - 1 : -1]]
    apart_kw = np.subtract(street.grid_kw[-steps:], promised_kw)
    return np.abs(apart_kw.reshape(-1, 3).mean(axis=1)).mean()


def remembered(street):
    return json.loads((street.data / "memory.json").read_text())


async def test_programmes_are_made_kept_across_a_restart_and_settled(tmp_path):
    street = Street(tmp_path, 22.5, 'trade_at = "23:15"')
    today, tomorrow = (street.data / "programmes" / f"2025-04-{day}.json" for day in (13, 14))
    async with street.running():
        assert load_programme(today).grid.count == 1 and not tomorrow.exists()
        await street.run(50)
    assert street.setpoints == {}
    traded = tomorrow.read_text()
    street.world.price.values[:] = street.world.price.values[::-1].copy()
    street.write_forecast()
    async with street.running():
        await street.run(190)
    assert tomorrow.read_text() == traded
    traded_kw = load_programme(tomorrow).columns["grid_kw"]
    assert street.steps[-1][1].programme_kw == pytest.approx(traded_kw[2])
    assert off_programme_kw(street, 30) < 0.5

    metered_kw = net_kw(read_table(street.data / "meter.csv")).values
    assert metered_kw == pytest.approx(np.reshape(street.grid_kw, (-1, 3)).mean(axis=1), abs=1e-3)
    files = ["--programme", today, "--programme", tomorrow, "--meter", street.data / "meter.csv"]
    files += ["--imbalance", tmp_path / "imbalance.csv", "--json"]
    statement = json.loads(CliRunner().invoke(commands, ["settle", *map(str, files)]).stdout)
    assert len(statement["periods"]) == 14 and len(statement["unsettled"]) == 86


async def test_the_others_make_up_for_a_battery_and_a_house_that_drop_out(tmp_path):
    street = Street(tmp_path, 24.75)
    async with street.running():
        street.dead = {"1/battery", "3/buffer"}
        await street.run(75)
        assert street.steps[-1][0].battery_out.tolist() == [True, False, False, False]
        assert all(
            not each.heat.pump_heat_kw[1] and not each.battery_kw[0] for _, each in street.steps[1:]
        )
        assert "1/battery" not in street.setpoints and "1/pump" in street.setpoints
        assert [name for name in street.setpoints if name.startswith("3/")] == ["3/battery"]
        assert off_programme_kw(street, 12) < 0.7
        street.dead = set()
        await street.run(5)
        assert {"1/battery", "3/pump"} <= street.setpoints.keys()


@pytest.mark.parametrize("dead", ["meter", "mains", "all"])
async def test_without_its_readings_all_is_handed_back_until_they_return(tmp_path, dead):
    street = Street(tmp_path, 23.5, 'grid_present = "mains"\ntrade_at = "23:59"')
    async with street.running():
        assert street.setpoints
        street.dead = {dead}
        await street.run(5)
        assert not street.setpoints
        street.dead = set()
        await street.run(25)
        assert street.setpoints
    rows = (street.data / "meter.csv").read_text().splitlines()[1:]
    assert [row[11:16] for row in rows] == ["23:30", "23:45"][dead != "mains" :]


async def test_a_forecast_that_comes_late_or_runs_out(tmp_path, caplog):
    street = Street(tmp_path, 23.5)
    street.write_forecast(last=95)
    async with street.running():
        await street.run(15)
        assert not street.setpoints and "the forecast does not cover the present" in caplog.text
        assert caplog.text.count("no programme for 2025-04-14 yet") == 1
        street.write_forecast(first=96)
        await street.run(20)
        assert street.setpoints and np.isfinite(street.steps[-1][1].programme_kw)


async def test_an_export_price_that_has_run_out_is_not_replaced_by_the_import_price(
    tmp_path, caplog
):
    street = Street(tmp_path, 23.5, '[[feed]]\nname = "export"\nfile = "export.csv"')
    grid, prices = street.world.price.grid, street.world.price.values
    write_table(
        tmp_path / "export.csv", grid, {"price": prices, "export_price": prices / 2}, last=96
    )
    async with street.running():
        assert street.setpoints and not (street.data / "programmes").exists()
    assert "export_price at 2025-04-13T22:00:00+00:00 is missing" in caplog.text


async def test_a_planner_that_hangs_lets_the_devices_go(tmp_path):
    street, let_go, step = (
        Street(tmp_path, 23.5, LATE),
        threading.Event(),
        Replanner.step,
    )

    def hang(*arguments):
        let_go.wait(30)
        return step(*arguments)

    async def release():
        street.setpoints = {}
        let_go.set()

    async with street.running():
        street.release = release
        with (
            patch.object(Replanner, "step", hang),
            patch.object(CommunityControl, "lease_length", timedelta(seconds=0.02)),
        ):
            await street.run(5)
        await until(let_go.is_set)
        assert not street.setpoints and len(street.steps) == 1


async def test_islanded_the_batteries_form_the_grid_and_heat_stays_under_command(tmp_path):
    outage = [datetime.fromisoformat(f"2025-04-14T23:{at}+02:00") for at in (10, 30)]
    street = Street(tmp_path, 47, 'grid_present = "mains"', outage=outage)
    async with street.running():
        await street.run(10)
        street.dead = {"meter"}
        await street.run(15)
        assert street.steps[-1][0].islanded and street.flows.unserved_kw == pytest.approx(0)
        assert "1/pump" in street.setpoints and "1/battery" not in street.setpoints
        street.dead = set()
        await street.run(5)
        assert not street.steps[-1][0].islanded and "1/battery" in street.setpoints


@pytest.mark.parametrize(
    "source",
    [
        'imbalance_point = "price"',
        'imbalance_feed = "tso"\n[[feed]]\nname = "tso"\nfile = "imbalance.csv"',
    ],
    ids=["point", "feed"],
)
async def test_the_spread_is_learnt_from_ended_periods_and_outlasts_a_restart(tmp_path, source):
    street = Street(tmp_path, 45.75, source, PASSIVE)
    async with street.running():
        await street.run(55)
    short, long = (each.values[185] for each in street.world.imbalance)
    traded = load_programme(street.data / "programmes" / "2025-04-14.json").columns["price"][0]
    assert traded == pytest.approx(street.world.price.values[185])
    learnt = remembered(street)["replanner"]["spread"]
    seen = short if "point" in source else (short + long) / 2
    assert learnt["spread"] == pytest.approx(seen - traded, abs=1e-4)
    async with street.running():
        pass
    assert remembered(street)["replanner"]["spread"] == learnt and learnt["sums"][0] > 0


async def test_a_dry_run_plans_and_changes_nothing(tmp_path):
    street = Street(tmp_path, 46.75, LATE)
    async with street.running(dry_run=True):
        await street.run(20)
        assert not street.setpoints and np.isfinite(street.steps[-1][1].programme_kw)
    assert not street.data.exists()


async def test_a_second_run_and_files_of_a_newer_version_are_refused(tmp_path):
    street = Street(tmp_path, 46.75, LATE)
    async with street.running():
        with pytest.raises(InputError, match="is running from"):
            await street.running().__aenter__()
    for path in (street.data / "memory.json", street.data / "programmes" / "2025-04-14.json"):
        path.write_text(path.read_text().replace('"version": 1', '"version": 2'))
        with pytest.raises(InputError, match=f"{path.name}.*upgrade flexadr"):
            await street.running().__aenter__()


async def test_control_goes_on_when_the_clock_is_set_back(tmp_path):
    street = Street(tmp_path, 46.75, LATE)
    async with street.running():
        await street.run(25)
        clock, back = street.clock, 10 * MINUTE
        now, sleep_until = clock.now, clock.sleep_until
        clock.now = lambda: now() - back
        clock.sleep_until = lambda when, wakeup: sleep_until(when + back, wakeup)
        await clock.advance(5 * MINUTE)
        assert street.setpoints and street.steps[-1][0].time < street.steps[-2][0].time
        assert np.isfinite(street.steps[-1][1].programme_kw)


def test_the_meter_drops_a_torn_row_and_counts_no_time_twice(tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text(
        f"timestamp,load_kw,export_kw\n{(START - DAY).isoformat()},1,0\n2025-04-13T00:15+00:00,1"
    )
    meter = MeterLog(path, START.tzinfo)
    for first, last, kw in ((0, 10, 3), (5, 20, -12), (20, 30, 0), (0, 30, 9)):
        meter.add(START + first * MINUTE, START + last * MINUTE, kw)
    meter.flush()
    assert path.read_text().splitlines()[2:] == [
        "2025-04-14T00:00+00:00,0.000,2.000",
        "2025-04-14T00:15+00:00,0.000,4.000",
    ]
