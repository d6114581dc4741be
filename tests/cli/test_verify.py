import csv
import io
import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from lxml import html
from typer.testing import CliRunner

from flexadr.adapters.files import read_table
from flexadr.cli.main import application
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR
from flexadr.measurement.indicators.indicator import DEFINITIONS
from flexadr.measurement.indicators.windows import spans_of
from tests.support.command import flexadr_json
from tests.support.outside import REPOSITORY
from tests.support.statements import steady_load

APP = application()
METER, TERMS = (REPOSITORY / "examples" / name for name in ("meter.csv", "terms.toml"))
EVENT = ("--event", "2026-03-05T17:00+01:00/2h")
LONDON = ZoneInfo("Europe/London")
START = datetime(2026, 3, 5, 16, tzinfo=UTC)


def run(*arguments, command="verify"):
    return CliRunner().invoke(APP, [command, *map(str, arguments)], catch_exceptions=False)


def document(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def write(path, **columns):
    grid = next(iter(columns.values())).grid
    stamps = (each.isoformat() for each in grid.times())
    rows = zip(
        stamps, *(each.values.round(3).astype(str) for each in columns.values()), strict=True
    )
    path.write_text("\n".join(map(",".join, [("timestamp", *columns), *rows])))
    return path


def test_a_saved_statement_is_checked_without_the_files(tmp_path):
    saved = flexadr_json("verify", METER, *EVENT, "--terms", TERMS, "--committed-kw", 15)
    (statement,) = saved["statements"]
    assert statement["payment"]["net"] == "4.88"  # 15 kW for 13 h at 0.005, and 30 kWh at 0.13
    assert statement["significant"]
    path = tmp_path / "saved.json"
    path.write_text(json.dumps(saved))
    assert "1 of 1 statements follow" in run("--check", path, command="settle").stdout
    statement["inputs"]["terms"]["activation_per_kwh"] = "0.14"
    path.write_text(json.dumps(saved))
    altered = run("--check", path, command="settle")
    assert (altered.exit_code, "differs in payment" in altered.stdout) == (1, True)


def test_the_report_plots_baseline_band_and_meter(tmp_path):
    table = run(METER, *EVENT, "--html", tmp_path / "report.html").stdout
    assert "2026-03-05 17:00 to 19:00  settled" in table
    page = html.parse(tmp_path / "report.html")
    legend = [each.text_content() for each in page.xpath("//ul[@class='legend']/li")]
    assert legend[:3] == ["Baseline", "Meter", "90 % band"]
    assert all(page.xpath("//div[@class='plot']//path/@d"))
    assert not page.xpath("//script | //*[@src or @href]")


def test_a_files_name_stays_text_in_a_spreadsheet(tmp_path):
    meter = tmp_path / "=1+1;@x.csv"
    meter.write_bytes(METER.read_bytes())
    printed = run(meter, *EVENT, "--direction", "increase", "--csv", "-").stdout
    (row,) = csv.DictReader(io.StringIO(printed))
    assert row["site"] == "'=1+1;'@x"
    assert float(row["delivered_kwh"]) < -30
    assert row["avoided_kwh_coverage"] == "1.0"


def test_every_indicator_can_be_had_from_files(tmp_path):
    def made_up(kw, *drops):
        return steady_load(START + 8 * HOUR, days=400, kw=kw, drops=drops)

    event = (START, START + 2 * HOUR)
    meter = write(tmp_path / "meter.csv", kwh=made_up(100, (*event, 20)))
    files = {
        "--weather": write(tmp_path / "weather.csv", outdoor_c=made_up(10)),
        "--generation": write(tmp_path / "pv.csv", pv_kw=made_up(5)),
        "--indoor": write(tmp_path / "hall.csv", indoor_c=made_up(21, (*event, 2.5))),
        "--fuel": write(tmp_path / "gas.csv", kwh=made_up(50, (*event, -5))),
        "--price": write(tmp_path / "prices.csv", price_eur_mwh=made_up(300)),
    }
    flags = "--co2 0.4 --export-price 0,05 --fuel-price 0.1 --primary-factor 2 --band 19/24"
    flags += " --invited 4 --period 2026-02-20/2026-03-06 --method 10-of-10"
    found = document(meter, *EVENT, *flags.split(), *(part for f in files.items() for part in f))
    indicators = found["period"]["indicators"] | found["totals"]["indicators"]
    assert {name for name, each in indicators.items() if each["value"] is not None} == {
        *DEFINITIONS
    }
    assert indicators["co2_saved_kg"]["value"] == pytest.approx(40 * 0.4 - 10 * 0.239, abs=0.3)
    assert indicators["expenses_saved"]["value"] == pytest.approx(40 * 0.3 - 10 * 0.1, abs=0.3)
    assert indicators["added_discomfort_h"]["value"] == 2
    assert indicators["participation_percent"]["value"] == 25
    assert found["totals"]["currency"] == "EUR"


def test_several_sites_are_summed_and_one_without_history_says_so(tmp_path):
    meters = [
        write(
            tmp_path / f"{name}.csv",
            kwh=steady_load(START + DAY, days, drops=[(START, START + DAY, 9)]),
        )
        for name, days in (("a", 30), ("b", 30), ("new", 1.25))
    ]
    found = document(*meters, *EVENT)
    assert [each["status"] for each in found["statements"]] == ["settled", "settled", "no-baseline"]
    avoided = found["totals"]["indicators"]["avoided_kwh"]
    assert (avoided["value"], avoided["coverage"]) == pytest.approx((36, 2 / 3), rel=0.03)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "give --event START/END"),
        ("--event 2027-03-05T17:00/2h", "readings cover 0 %"),
        ("--event 2026-03-05T17:00/2h --event 2026-03-05T18:00/2h", "would be paid twice"),
        ("--period 2020-01-01/2020-02-01", "no reading lies in --period"),
        ("--period 2026-01-01", "--period '2026-01-01' is not START/END"),
        ("EVENT --committed-kw -5", "a size above 0"),
        ("EVENT --committed-kw 5 --committed-kw 6", "once for each of the 1 events"),
        ("EVENT --direction down", "decrease or increase"),
        ("EVENT --co2 300", "kg per kWh"),
        ("EVENT --price nan", "--price takes a file, or a number"),
        ("EVENT --band 24/20", "low edge lies above"),
        ("EVENT --country XX", "no holidays are known"),
        ("EVENT --fuel-price 1", "--fuel-price goes with --fuel"),
        ("EVENT --json --csv -", "only one of"),
        ("EVENT --csv METER", "is also read"),
        ("EVENT --terms METER", "not valid TOML"),
    ],
)
def test_wrong_flags_are_refused_with_the_cure(flags, words):
    typed = flags.replace("EVENT", " ".join(EVENT)).split()
    with pytest.raises(InputError, match=words):
        run(METER, *(METER if each == "METER" else each for each in typed))


def test_an_empty_terms_file_is_not_taken_for_terms_that_pay_nothing(tmp_path):
    (tmp_path / "terms.toml").write_text("")
    with pytest.raises(InputError, match="it is empty"):
        run(METER, *EVENT, "--terms", tmp_path / "terms.toml")


def test_prices_in_another_currency_than_the_terms_are_refused(tmp_path):
    prices = write(tmp_path / "prices.csv", price_gbp_kwh=steady_load(START + DAY, 3, kw=1))
    with pytest.raises(InputError, match="prices in GBP, but the terms"):
        run(METER, *EVENT, "--terms", TERMS, "--price", prices)


def test_the_real_event_in_the_lbnl_building(shared_data):
    meter = shared_data / "meters" / "lbnl_loadshape.csv.gz"
    flags = ["--event", "2013-09-23T14:00/2h", "--tz", "America/Los_Angeles", "--country", "US"]
    (found,) = document(meter, *flags)["statements"]
    assert (found["status"], found["delivery"]["coverage"]) == ("settled", 1)
    table = read_table(meter)
    first = table.grid.index(datetime(2013, 9, 23, 21, tzinfo=UTC))
    metered_kwh = table.columns["load_kw"][first : first + 8].sum() / 4
    baseline_kwh = sum(found["inputs"]["baseline"]["kw"][56:64]) / 4
    delivered_kwh = float(found["delivery"]["delivered_kwh"])
    assert delivered_kwh == pytest.approx(baseline_kwh - metered_kwh, abs=1e-4)
    assert abs(delivered_kwh) < 0.25 * baseline_kwh


def test_the_real_price_spells_of_low_carbon_london(shared_data):
    meter = shared_data / "meters" / "lcl_dtou_mean.csv.gz"
    prices = read_table(meter).series("price")
    high, low = (
        spans_of(prices.grid, each) for each in (prices.values > 0.5, prices.values < 0.05)
    )
    assert (len(high), len(low)) == (69, 92)
    flags = ["--tz", "Europe/London", "--country", "GB-ENG", "--method", "10-of-10"]
    for spells, direction in ((high, "decrease"), (low, "increase")):
        for start, end in spells:
            flags += ["--event", f"{start.isoformat()}/{end.isoformat()}", "--direction", direction]
    found = document(meter, *flags)["statements"]
    for each in found:
        # The file begins on 1 January, so the first weeks have too few ordinary days behind them.
        assert each["status"] == "settled" or (each["start"] < "2013-04" and each["reason"])
    settled = [each for each in found if each["status"] == "settled"]
    assert len(settled) > 130
    event_days = {start.astimezone(LONDON).date().isoformat() for start, _ in high + low}
    for each in settled:
        assert not event_days & set(each["inputs"]["baseline"]["days_used"])
        sign = 1 if each["direction"] == "decrease" else -1
        avoided_kwh = each["indicators"]["avoided_kwh"]["value"]
        assert float(each["delivery"]["delivered_kwh"]) == pytest.approx(
            sign * avoided_kwh, abs=1e-4
        )
    # This file's load shows no response at these hours (docs/response.md says why), so few count.
    assert sum(each["significant"] for each in settled) < 0.2 * len(settled)
