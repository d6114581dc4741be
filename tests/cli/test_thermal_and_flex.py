import csv
import io

import pytest

from tests.support.command import flexadr, flexadr_json, refusal
from tests.support.outside import REPOSITORY

EXAMPLES = REPOSITORY / "examples"
FORECAST = ("--forecast", EXAMPLES / "forecast.csv")
SITE = """name = "<b>shed</b>"
timezone = "Europe/Amsterdam"
[flexibility]
estimator = ["battery", "hvac"]
[[asset]]
name = "battery"
kind = "battery"
capacity_kwh = 10
power_kw = 5
"""


def test_fit_then_predict_fills_the_gap_and_changes_nothing_else(tmp_path):
    source, model = EXAMPLES / "thermal.csv", tmp_path / "model.json"
    fitted = flexadr_json("thermal", "fit", source, "--output", model)
    assert fitted["held_out_k"]["2"] < 0.4
    given = list(csv.DictReader(io.StringIO(source.read_text())))
    filled = list(csv.DictReader(io.StringIO(flexadr("thermal", "predict", model, source).stdout)))
    assert sum(not row["indoor_c"] for row in given) == 48
    for before, after in zip(given, filled, strict=True):
        assert 18.5 < float(after["indoor_c"]) < 23.5
        assert after == before | {"indoor_c": before["indoor_c"] or after["indoor_c"]}

    proxy = tmp_path / "proxy.csv"
    proxy.write_text(source.read_text().replace("heat_kw", "heat_proxy"))
    assert "--scale" in refusal("thermal", "predict", model, proxy)
    assert "not a thermal model" in refusal("thermal", "predict", source, source)


def test_flex_prints_the_exchange_record_and_draws_the_map(tmp_path):
    site, page = tmp_path / "site.toml", tmp_path / "map.html"
    site.write_text(SITE)
    record = flexadr_json("flex", site, *FORECAST, "--html", page)
    assert (record["user.id"], len(record["periods"])) == ("<b>shed</b>", 96)
    assert record["timestamp"] == record["periods"][0]["start"]
    first, last = record["periods"][0], record["periods"][-1]
    assert first["energy.forecasting"] == pytest.approx(first["power.forecasting"] / 4, abs=1e-5)
    assert first["flex.up"]["power"][0] + first["flex.down"]["power"][0] == pytest.approx(10)
    assert first["flex.up"]["power"][3] == first["flex.up"]["holds"]["1h"]
    assert (len(first["flex.up"]["power"]), len(last["flex.up"]["power"])) == (16, 1)
    assert first["flex.down"]["partial"] == "on"
    assert "&lt;b&gt;shed" in page.read_text()
    assert "<b>shed" not in page.read_text()
    assert "--meter" in refusal("flex", site, *FORECAST, "--estimator", "history")
