import copy
import subprocess
import sys
from datetime import UTC

import numpy as np
import pytest
from pytest import approx

from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.measurement.forecast import fit_load, fit_pv, forecast_load, forecast_pv
from tests.support.meters import ZONE, at, changed, office, series, timetable_kw

QUARTER = 15 * MINUTE
LOAD, OUTDOOR = office("02-02", "03-09", QUARTER)
AHEAD = TimeGrid(at("03-05 12:00"), QUARTER, 192)


def rmse(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_load_forecast_beats_last_week_and_gains_from_the_weather():
    errors = {"weather": [], "blind": [], "last week": []}
    for day in range(5):
        grid = TimeGrid(at("03-02 09:00") + day * DAY, QUARTER, 96)
        actual = LOAD.on(grid)
        errors["weather"].append(forecast_load(LOAD, grid, ZONE, OUTDOOR) - actual)
        errors["blind"].append(forecast_load(LOAD, grid, ZONE) - actual)
        errors["last week"].append(LOAD.on(TimeGrid(grid.start - 7 * DAY, QUARTER, 96)) - actual)
    assert rmse(errors["weather"]) < 0.8 * rmse(errors["blind"]) < 0.8 * rmse(errors["last week"])
    assert rmse(np.array(errors["weather"])[:, :8]) < 2.2  # the noise alone is 1.5 kW


def test_the_latest_readings_move_the_next_hours_most():
    model = fit_load(LOAD.before(at("03-05 00:00")), ZONE, OUTDOOR)
    busier = changed(LOAD, "03-05 08:00", "03-05 12:00", lambda kw: kw + 10)
    moved = model.predict(busier, AHEAD, OUTDOOR) - model.predict(LOAD, AHEAD, OUTDOOR)
    assert 6 < moved[:4].mean() < 12
    assert abs(moved[-48:]).max() < moved[0] / 2


def test_readings_after_the_start_are_not_read_and_a_copy_agrees():
    model = fit_load(LOAD.before(AHEAD.start), ZONE, OUTDOOR)
    tampered = changed(LOAD, "03-05 12:00", "03-09", 1e4)
    expected = forecast_load(tampered, AHEAD, ZONE, OUTDOOR)
    assert np.array_equal(copy.deepcopy(model).predict(tampered, AHEAD, OUTDOOR), expected)


@pytest.mark.parametrize("step", [5 * MINUTE, QUARTER, HOUR])
@pytest.mark.parametrize("start", ["03-28 12:00", "04-05 12:00"])
def test_the_wall_clock_and_holidays_are_followed(start, step):
    def kw(time):
        return 30 + time.hour if f"{time:%m-%d}" == "04-06" else timetable_kw(time)

    grid = TimeGrid(at(start), step, 2 * DAY // step)
    found = forecast_load(series(kw, "02-20", "04-10"), grid, ZONE, country="AT")
    assert found == approx([kw(time) for time in grid.times(ZONE)], abs=0.5)


@pytest.mark.parametrize("span", [QUARTER, HOUR, DAY, 3 * DAY])
def test_a_short_history_is_continued(span):
    history = Series(
        TimeGrid(AHEAD.start - span, QUARTER, span // QUARTER), np.full(span // QUARTER, 7.0)
    )
    assert forecast_load(history, AHEAD, ZONE, OUTDOOR) == approx(7)


def test_one_day_of_history_gives_its_shape():
    history = series(timetable_kw, "03-03", "03-04", QUARTER)
    grid = TimeGrid(at("03-04"), HOUR, 24)
    assert forecast_load(history, grid, ZONE) == approx(100 + np.arange(24), abs=0.5)


def test_no_history_gives_the_default_until_readings_arrive():
    nothing = Series(TimeGrid(AHEAD.start, QUARTER, 0), np.zeros(0))
    model = fit_load(nothing, ZONE, default_kw=3)
    assert model.predict(nothing, AHEAD) == approx(3)
    assert model.predict(series(lambda time: -9, "03-05 10:00"), AHEAD) == approx(-9)


def test_gaps_and_a_stale_model_still_give_a_forecast():
    gappy = Series(LOAD.grid, np.where(np.arange(LOAD.grid.count) % 5 < 2, np.nan, LOAD.values))
    model = fit_load(gappy.before(at("02-17")), ZONE, OUTDOOR)
    assert rmse(model.predict(gappy, AHEAD, OUTDOOR) - LOAD.on(AHEAD)) < 8


def sun_w_m2(time):
    time = time.astimezone(UTC)
    return max(0, -800 * np.cos((time.hour + time.minute / 60) / 12 * np.pi))


SUN = series(lambda time: sun_w_m2(time) * (0.4 + time.day % 3 * 0.3), "02-10", "04-01", QUARTER)
PV = Series(SUN.grid, SUN.values / 100)


def test_pv_follows_the_irradiance_forecast():
    assert forecast_pv(PV, AHEAD, SUN) == approx(PV.on(AHEAD), abs=0.01)


def test_curtailed_samples_do_not_lower_the_pv_forecast():
    curtailed = Series(PV.grid, np.where(PV.values > 5, np.nan, PV.values))
    assert forecast_pv(curtailed, AHEAD, SUN) == approx(PV.on(AHEAD), abs=0.01)


def test_pv_from_history_alone_ignores_the_clock_change():
    clear = series(lambda time: sun_w_m2(time) / 100, "03-10", "04-01", QUARTER)
    grid = TimeGrid(at("03-30"), QUARTER, 96)
    assert forecast_pv(clear, grid) == approx(clear.on(grid))


def test_a_dull_morning_lowers_the_next_hours_and_not_tomorrow():
    clear = series(lambda time: sun_w_m2(time) / 100, "02-20", "03-09", QUARTER)
    model = fit_pv(clear.before(at("03-05")))
    found = model.predict(changed(clear, "03-05", "03-06", lambda kw: 0.3 * kw), AHEAD)
    assert found[0] < 0.45 * clear.on(AHEAD)[0]
    assert found[96] == approx(clear.on(AHEAD)[96], rel=0.01)


def test_pv_without_history_is_cautious():
    nothing = PV.before(PV.grid.start)
    assert not forecast_pv(nothing, AHEAD).any()
    assert forecast_pv(nothing, AHEAD, SUN, peak_kw=10) == approx(0.7 * PV.on(AHEAD))


def test_importing_stays_light():
    code = (
        "import sys, flexadr.measurement.forecast, flexadr.measurement.baselines;"
        "sys.exit(bool({'scipy', 'holidays', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
