import csv

import pytest

from tests.support.command import flexadr, flexadr_json, refusal
from tests.support.outside import REPOSITORY

EXAMPLES = REPOSITORY / "examples"
FORECAST = EXAMPLES / "forecast.csv"


def test_the_printed_steps_add_up_to_the_meter_and_the_cost():
    plan = flexadr_json("plan", EXAMPLES / "site.toml", "--forecast", FORECAST)
    cost = 0.0
    rows = csv.DictReader(FORECAST.read_text().splitlines())
    for step, row in zip(plan["steps"], rows, strict=True):
        assets_kw = sum(asset["power_kw"] for asset in step["assets"].values())
        assert step["grid_kw"] == pytest.approx(
            float(row["load_kw"]) - float(row["pv_kw"]) + assets_kw
        )
        cost += step["grid_kw"] / 4 * float(row["price" if step["grid_kw"] > 0 else "export_price"])
    assert plan["cost"] == pytest.approx(cost)
    assert plan["shortfalls"] == []
    assert plan["steps"][0]["start"] == "2026-02-17T00:00:00+01:00"
    assert set(plan["steps"][0]["assets"]["battery"]) == {"power_kw", "soc"}


def test_the_table_ends_with_the_cost_and_the_shortfalls(tmp_path):
    site = tmp_path / "cold.toml"
    site.write_text((EXAMPLES / "site.toml").read_text().replace("re_c = 20", "re_c = 16"))
    result = flexadr("plan", site, "--forecast", FORECAST)
    assert result.returncode == 0
    assert result.stdout.splitlines()[-1].startswith("shortfall: floor comfort, up to 2.")


def test_a_forecast_without_what_an_asset_needs_is_refused(tmp_path):
    forecast = tmp_path / "prices.csv"
    forecast.write_text("timestamp,price\n2026-01-05T00:00Z,0.2\n2026-01-05T01:00Z,0.3\n")
    message = refusal("plan", EXAMPLES / "site.toml", "--forecast", forecast)
    assert "prices.csv: the forecast has no outdoor_c" in message
