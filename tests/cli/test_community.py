import json
from decimal import Decimal
from pathlib import Path

import pytest
from typer.testing import CliRunner

from flexadr.cli.community import commands
from flexadr.core.errors import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"
PLAN = ("plan", EXAMPLES / "community.toml", "--forecast", EXAMPLES / "community-forecast.csv")


def run(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


def test_the_flags_change_the_programme():
    cheap, sunny, empty = (
        json.loads(run(*PLAN, "--json", *flags).stdout)
        for flags in (("--dial", 0), ("--dial", 1), ("--dial", 0, "--soc", 0))
    )
    assert cheap["solar_share"] < sunny["solar_share"] and cheap["cost"] < sunny["cost"]
    assert cheap["cost"] < empty["cost"] and cheap["made_up"] == []


def test_a_planned_hour_is_settled_and_the_rest_is_reported_as_unsettled(tmp_path):
    programme, meter, prices = (tmp_path / name for name in ("p.json", "m.csv", "i.csv"))
    run(*PLAN, "--dial", 0, "--output", programme)
    promised_kwh = json.loads(programme.read_text())["steps"][0]["grid_kw"] / 4
    times = [f"2025-04-14T00:{minute:02}+02:00" for minute in range(0, 60, 15)]
    rows = (
        f"{at},{promised_kwh + 9:.3f},{fed}\n" for at, fed in zip(times, (8, 8, 8, 10), strict=True)
    )
    meter.write_text("timestamp,kwh,export_kwh\n" + "".join(rows))
    header = "time;Up EUR/MWh;Down EUR/MWh\n"
    prices.write_text(header + "".join(f"{at};300,5;-40\n" for at in times))
    files = ("--programme", programme, "--meter", meter, "--imbalance", prices)
    columns = ("--column", "price=Up EUR/MWh", "--column", "export_price=Down EUR/MWh")
    result = run("settle", *files, *columns, "--json")
    statement = json.loads(result.stdout)
    assert result.exit_code == 1 and len(statement["unsettled"]) == 92
    assert Decimal(statement["imbalance_cost"]) == Decimal("0.94")


def test_without_files_the_data_is_called_made_up():
    result = run("simulate", "--days", 1, "--method", "greedy", "--json")
    record = json.loads(result.stdout)
    assert {"houses", "imbalance prices"} <= set(record["made_up"]) and "Made up" in result.stderr
    assert 0 < record["methods"]["greedy"]["solar_share"] <= 1
    assert "Made up" in run("plan", "--dial", 0).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("plan", "--dial", 50), "from 0 to 1"),
        (("plan", "--dial", "nan"), "from 0 to 1"),
        (("plan", "--prices", "p.csv"), "needs a --forecast"),
        (("settle", "--meter", "m.csv"), "give all of"),
        (("settle", "--period", "7m"), "divide an hour"),
        (("simulate", "--days", 0), "from 1 to 366"),
        (("simulate", "--days", 1, "--method", "gredy"), "did you mean greedy"),
        (("simulate", "--outage", "tonight"), "write --outage like"),
        (("simulate", "--days", 1, "--outage", "2020-01-01/2020-01-02"), "within the days"),
    ],
)
def test_bad_flags_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)
