import json
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from flexadr.adapters.feeds.feeds import Feeds
from flexadr.adapters.feeds.formats import read_feed
from flexadr.adapters.feeds.settings import FeedSettings
from flexadr.core.clock import SimulatedClock
from flexadr.core.errors import InputError
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE

START = datetime(2026, 6, 21, tzinfo=UTC)
HOURS = TimeGrid(START, HOUR, 4)
CO2 = {"format": "json", "gives": "co2_kg_kwh", "unit": "gCO2/kWh", "items": "data"}
CO2 |= {"time_path": "from", "value_path": "intensity.forecast"}


def entsoe(first_h, *prices):
    """A made-up document that leaves out repeated prices, given as None."""
    start, end = (
        f"{START + each * HOUR:%Y-%m-%dT%H:%MZ}" for each in (first_h, first_h + len(prices))
    )
    points = "".join(
        f"<Point><position>{place}</position><price.amount>{price}</price.amount></Point>"
        for place, price in enumerate(prices, 1)
        if price is not None
    )
    return (
        "<Publication_MarketDocument><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
        f"<curveType>A03</curveType><Period><timeInterval><start>{start}</start><end>{end}</end>"
        f"</timeInterval><resolution>PT60M</resolution>{points}</Period></TimeSeries>"
        "</Publication_MarketDocument>"
    )


def read(document, **keys):
    feed = FeedSettings(name="f", file="f", **keys)
    return read_feed(json.dumps(document).encode(), feed, UTC)


@pytest.fixture
async def server(monkeypatch):
    async def handle(request):
        found.asked.append(dict(request.query))
        return web.Response(text=found.text, status=found.status)

    app = web.Application()
    app.router.add_get("/api", handle)
    monkeypatch.setenv("FEED_TOKEN", "made-up&token")
    async with TestServer(app, host="127.0.0.1") as found:
        found.asked, found.status, found.text = [], 200, entsoe(0, 100, None)
        url = f"{found.make_url('/api')}?from={{start}}&to={{end:%d}}&key={{token}}"
        keys = {"name": "prices", "url": url, "format": "entsoe", "token": {"env": "FEED_TOKEN"}}
        found.feed = lambda **more: [FeedSettings(**keys, **more)]
        yield found


async def test_prices_are_fetched_taxed_and_laid_over_the_earlier_ones(server):
    clock = SimulatedClock(START)
    async with Feeds(server.feed(add=0.1, times=2), UTC, clock) as feeds:
        assert server.asked == [{"from": "202606200000", "to": "24", "key": "made-up&token"}]
        server.text = entsoe(1, -50, 200)
        await clock.advance(HOUR)
        assert feeds(HOURS)["price"] == pytest.approx([0.4, 0.1, 0.6, np.nan], nan_ok=True)


@pytest.mark.parametrize(("status", "text"), [(503, "made-up&token"), (200, "<html></html>")])
async def test_the_last_good_forecast_outlasts_a_failure_and_a_restart(
    server, tmp_path, caplog, status, text
):
    clock = SimulatedClock(START)
    async with Feeds(server.feed(), UTC, clock, tmp_path):
        pass
    server.status, server.text = status, text
    async with Feeds(server.feed(), UTC, clock, tmp_path) as feeds:
        await clock.advance(10 * MINUTE)
        assert feeds(HOURS)["price"][:2] == pytest.approx([0.1, 0.1])
    assert len(server.asked) == 1 + 4  # at 0, 1, 3 and 7 minutes
    assert caplog.text.count("keeping the last good values") == 1
    assert "made-up" not in caplog.text
    assert Feeds(server.feed(times=2), UTC, clock, tmp_path)(HOURS) == {}


async def test_a_file_is_watched_and_a_later_feed_wins(tmp_path):
    path, clock = tmp_path / "prices.xml", SimulatedClock(START)
    feed = FeedSettings(name="f", file=path, format="entsoe", gives="export_price")
    with pytest.raises(InputError, match=r"feed 'f': .*no such file"):
        await Feeds([feed], UTC, clock).__aenter__()
    path.write_text(entsoe(0, 10, 20))
    async with Feeds([feed], UTC, clock, None, lambda grid: {"export_price": np.ones(4)}) as feeds:
        path.write_text(entsoe(0, 30, 40))
        await clock.advance(MINUTE)
        assert feeds(HOURS)["export_price"] == pytest.approx([0.03, 0.04, 1, 1])


def test_a_real_entsoe_document_is_a_feed(shared_data):
    content = (shared_data / "exports" / "entsoe_be_60m.xml").read_bytes()
    first = float(content.split(b"<price.amount>")[1].split(b"<")[0])
    feed = FeedSettings(name="f", file="f", format="entsoe")
    assert read_feed(content, feed, UTC)["price"].values[0] == pytest.approx(first / 1000)


def test_open_meteos_radiation_is_of_the_hour_before_and_its_temperature_of_an_instant():
    hourly = {
        "time": [f"2026-06-21T0{hour}:00" for hour in range(2, 7)],
        "temperature_2m": [50, 68, 68, None, 68],
        "shortwave_radiation": [0, 100, 200, 300, 400],
    }
    document = {
        "utc_offset_seconds": 7200,
        "hourly": hourly,
        "hourly_units": {"temperature_2m": "°F"},
    }
    columns = read(document, format="open-meteo")
    assert columns["solar_w_m2"].on(HOURS) == pytest.approx([100, 200, 300, 400])
    assert columns["outdoor_c"].on(HOURS) == pytest.approx([15, 20, np.nan, np.nan], nan_ok=True)


def test_co2_comes_from_any_list_in_json_and_a_gap_stays_one():
    rows = [
        {"from": (START + timedelta(minutes=minute)).isoformat(), "intensity": {"forecast": grams}}
        for minute, grams in ((30, 300), (0, 100), (180, 50), (210, 50))
    ]
    values = read({"data": rows}, **CO2)["co2_kg_kwh"].on(HOURS)
    assert values == pytest.approx([0.2, np.nan, np.nan, 0.05], nan_ok=True)
    with pytest.raises(InputError, match="outside 0 to 10; check unit"):
        read({"data": rows}, **CO2 | {"unit": "kg/kWh"})


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"error": True, "reason": "no such place"}, "Open-Meteo says 'no such place'"),
        ([], "for one place"),
        ({"daily": {}}, "ask for hourly="),
        ({"hourly": 3}, "has no 'time'"),
        ({"hourly": {"time": [0, 3600], "temperature_2m": [1]}}, "one value for each"),
        ({"hourly": {"time": [0, 60, 4e9], "temperature_2m": [1, 2, 3]}}, "span too long"),
    ],
)
def test_a_bad_document_is_named(document, cause):
    with pytest.raises(InputError, match=cause):
        read(document, format="open-meteo")


async def test_pv_follows_the_sun_and_pvlib_stays_out_of_the_process(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    sun = [max(0, round(850 * np.sin((hour - 4.5) * np.pi / 16))) for hour in range(25)]
    times = [START.timestamp() + 3600 * hour for hour in range(25)]
    (tmp_path / "sky").write_text(
        json.dumps({"hourly": {"time": times, "shortwave_radiation": sun}})
    )
    east = {"peak_kw": 5, "tilt_deg": 40, "azimuth_deg": 90, "inverter_kw": 3}
    feed = FeedSettings(
        name="f", file=tmp_path / "sky", format="open-meteo", latitude=52, longitude=0, array=[east]
    )
    async with Feeds([feed], UTC, SimulatedClock(START)) as feeds:
        pv_kw = feeds(TimeGrid(START, HOUR, 25))["pv_kw"]
    assert (pv_kw[0], pv_kw[9]) == (0, 3)
    assert pv_kw[7] > 3 * pv_kw[16] > 0
    assert np.isnan(pv_kw[24])
