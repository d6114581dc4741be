import numpy as np
import pytest
from pytest import approx

from flexadr.core.series import Series
from flexadr.core.times import DAY
from flexadr.measurement.baselines import Method, estimate_baseline
from tests.support.meters import ZONE, at, changed, office, series

EVENT = (at("03-05 17:00"), at("03-05 19:00"))
LOAD, OUTDOOR = office()


def test_auto_beats_the_adjusted_mean_and_its_band_and_back_test_are_honest():
    load, outdoor = office(end="06-01")
    errors, held, claimed = {"auto": [], "10-of-10": []}, [], []
    for start in (at("04-06 15:00") + day * DAY for day in range(54) if day % 7 < 5):
        for name in ("10-of-10", "auto"):
            event = (start, start.replace(hour=19))
            found = estimate_baseline(load, event, ZONE, method=Method(name), outdoor=outdoor)
            actual = load.on(found.grid)
            errors[name].extend(found.kw - actual)
        held.extend((found.low_kw <= actual) & (actual <= found.high_kw))
        claimed.append(found.back_test.rmse_kw)
    rmse = {name: np.sqrt(np.mean(np.square(each))) for name, each in errors.items()}
    assert rmse["auto"] < 0.85 * rmse["10-of-10"]
    assert 0.84 <= np.mean(held) <= 0.97
    assert np.mean(claimed) == approx(rmse["auto"], rel=0.2)


def test_auto_follows_a_cold_snap_that_arrives_with_the_event():
    colder = changed(OUTDOOR, "03-05 16:00", "03-06", lambda celsius: celsius - 4)
    mild, cold = (estimate_baseline(LOAD, EVENT, ZONE, outdoor=each) for each in (OUTDOOR, colder))
    assert (cold.kw - mild.kw).mean() == approx(8, abs=4)


@pytest.mark.parametrize(("factor", "shift"), [(1000, 0), (0.001, 0), (1, -500)])
def test_the_size_and_sign_of_the_load_do_not_matter(factor, shift):
    moved = Series(LOAD.grid, LOAD.values * factor + shift)
    usual, found = (estimate_baseline(each, EVENT, ZONE, outdoor=OUTDOOR) for each in (LOAD, moved))
    assert (found.kw - shift) / factor == approx(usual.kw, rel=1e-3)


@pytest.mark.parametrize("kw", [0, 42])
def test_a_flat_load_is_its_own_baseline(kw):
    found = estimate_baseline(series(lambda time: kw), EVENT, ZONE)
    assert np.array([found.kw, found.low_kw, found.high_kw]) == approx(kw, abs=1e-6)


@pytest.mark.parametrize("day", ["03-04", "02-10"])
def test_a_wild_reading_hardly_moves_it(day):
    spiked = changed(LOAD, f"{day} 15:00", f"{day} 19:00", 1e5)
    clean, found = (estimate_baseline(e, EVENT, ZONE, outdoor=OUTDOOR) for e in (LOAD, spiked))
    assert found.kw == approx(clean.kw, rel=0.03)


def test_it_manages_without_the_days_own_load_or_weather():
    load, outdoor = (changed(each, "03-04", "03-06", np.nan) for each in (LOAD, OUTDOOR))
    found = estimate_baseline(load, EVENT, ZONE, outdoor=outdoor)
    assert found.kw == approx(LOAD.on(found.grid), rel=0.15)
    assert (found.high_kw - found.kw > 2 * 1.5).all()
    assert any("temperature" in note for note in found.notes)


def test_three_days_give_a_baseline_but_no_claim():
    found = estimate_baseline(changed(LOAD, "01-01", "03-02", np.nan), EVENT, ZONE)
    assert found.kw == approx(LOAD.on(found.grid), rel=0.1)
    assert (found.low_kw < found.kw).all()
    assert not found.verdict(1000).claimable


def test_a_first_weekend_borrows_from_working_days_and_says_so():
    saturday = (at("01-10 17:00"), at("01-10 19:00"))
    found = estimate_baseline(LOAD, saturday, ZONE, outdoor=OUTDOOR)
    assert any("weekend days" in note for note in found.notes)
    assert not found.verdict(1000).claimable


@pytest.mark.parametrize("known_to", ["03-06", "03-07"])
def test_weather_filled_in_from_day_to_day_is_not_believed(known_to):
    first_c = OUTDOOR.values[OUTDOOR.grid.index(at("03-02")) :][:24]
    filled = changed(OUTDOOR, "03-02", "03-07", (first_c - 3 * np.arange(5)[:, None]).ravel())
    found = estimate_baseline(LOAD, EVENT, ZONE, outdoor=filled.before(at(known_to)))
    assert found.kw == approx(LOAD.on(found.grid), rel=0.05)
    assert any("filled in" in note for note in found.notes)


def test_a_first_friday_is_expected_to_end_early():
    def day_kw(time):
        return 100 if time.weekday() < 5 and 8 <= time.hour < 19 else 30

    load = series(day_kw)
    thursday, friday = (
        estimate_baseline(load, (at(f"{day} 16:00"), at(f"{day} 18:00")), ZONE).kw.mean()
        for day in ("01-08", "01-09")
    )
    assert 90 < friday < thursday - 0.2
    learnt = estimate_baseline(load, (at("03-06 16:00"), at("03-06 18:00")), ZONE)
    assert learnt.kw == approx(100, abs=0.3)
