"""Real exports against sums worked out here, line by line, without the reader."""

import csv
import gzip
import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from flexadr.adapters.files import ReadOptions, read_table
from tests.support.tables import kwh, same


@pytest.fixture
def export(shared_data):
    def load(name, tz=None, delimiter=","):
        path = shared_data / "exports" / name
        content = gzip.decompress(path.read_bytes()) if name.endswith(".gz") else path.read_bytes()
        text = content.decode("utf-8-sig")
        table = read_table(path, ReadOptions(timezone=tz and ZoneInfo(tz)))
        if name.endswith(".xml"):
            return table, text
        return table, list(csv.reader(text.splitlines(), delimiter=delimiter))

    return load


def span(table):
    last = table.grid.time(table.grid.count - 1)
    return [each.astimezone(table.timezone).isoformat() for each in (table.grid.start, last)]


def day(table, date, quantity="load_kw"):
    dates = np.array([f"{each:%Y-%m-%d}" for each in table.grid.times(table.timezone)])
    return kwh(table, quantity)[dates == date]


def number(cell):
    return float(cell.replace(",", ".") or 0)


def test_fluvius(export):
    table, rows = export("be_fluvius_english.csv.gz", "Europe/Brussels", ";")
    for quantity, register in (("load_kw", "Offtake"), ("export_kw", "Injection")):
        total = sum(number(row[8]) for row in rows if row[7].startswith(register))
        assert np.nansum(kwh(table, quantity)) == approx(total)
    assert span(table) == ["2023-10-22T00:00:00+02:00", "2023-12-31T23:45:00+01:00"]
    listed = [number(r[8]) for r in rows if r[0] == "29/10/2023" and r[7].startswith("Offtake")]
    assert len(listed) == 100
    # The file interleaves the two passes of the repeated hour.
    same(day(table, "2023-10-29"), listed[:8] + listed[8:16:2] + listed[9:16:2] + listed[16:])


def test_spanish_distributor(export):
    table, rows = export("es_distribuidora_hourly.csv", "Europe/Madrid", ";")
    same(kwh(table), [number(row[3]) for row in rows[1:]])
    assert span(table) == ["2020-02-18T00:00:00+01:00", "2020-03-18T23:00:00+01:00"]


def test_enedis(export):
    table, rows = export("fr_enedis_courbe_de_charge.csv.gz", delimiter=";")
    same(kwh(table), [int(row[1]) / 2000 for row in rows[3:]])
    assert span(table) == ["2022-07-29T00:00:00+02:00", "2023-07-28T23:30:00+02:00"]
    assert (len(day(table, "2022-10-30")), len(day(table, "2023-03-26"))) == (50, 46)


def test_dsmr_reader(export):
    table, rows = export("nl_dsmr_reader_hourly.csv.gz")
    steps = [table.grid.index(datetime.fromisoformat(row[0])) for row in rows[1:]]
    same(kwh(table)[steps], [float(row[1]) + float(row[2]) for row in rows[1:]])
    same(kwh(table, "export_kw")[steps], [float(row[3]) + float(row[4]) for row in rows[1:]])
    assert np.isnan(kwh(table)).sum() == 366 * 24 - len(steps)
    assert span(table) == [rows[1][0], rows[-1][0]]
    assert (len(day(table, "2024-03-31")), len(day(table, "2024-10-27"))) == (23, 25)


def test_engie(export):
    table, rows = export("nl_engie_hourly.csv.gz")
    same(kwh(table), [float(row[2]) for row in rows if row[3] == "Elektriciteit"])
    same(kwh(table, "export_kw"), [float(row[2]) for row in rows if row[3] == "Teruglevering"])
    stamps = [each.isoformat() for each in table.grid.times(table.timezone)]
    assert stamps == [row[0] for row in rows if row[3] == "Elektriciteit"]


def test_homewizard(export):
    table, rows = export("nl_homewizard_15min.csv", "Europe/Amsterdam")
    same(kwh(table), np.diff([float(row[1]) + float(row[2]) for row in rows[1:]]))
    same(kwh(table, "export_kw"), np.diff([float(row[3]) + float(row[4]) for row in rows[1:]]))
    assert span(table) == ["2022-09-01T00:00:00+02:00", "2022-09-30T23:30:00+02:00"]


def test_ameren(export):
    table, rows = export("us_ameren_15min.csv.gz", "America/Chicago")
    values = kwh(table)
    same(values[np.isfinite(values)], [float(row[5]) for row in rows[11:] if row[5] != "-"])
    assert span(table) == ["2024-03-30T00:00:00-05:00", "2025-03-30T23:45:00-05:00"]
    # The file has the repeated hour once, and stamps the quarter after the skipped one 02:00.
    assert np.flatnonzero(np.isnan(day(table, "2024-11-03"))).tolist() == [8, 9, 10, 11]
    spring = day(table, "2025-03-09")
    assert (len(spring), spring[8], np.isnan(spring).any()) == (92, approx(0.6), False)


def test_united_power(export):
    table, rows = export("us_united_power_hourly.csv", "America/Denver")
    values = [float(row[1]) for row in rows if row and " to 2025" in row[0]]
    fed, taken, net = np.reshape(values, (3, 48))
    same(kwh(table), taken)
    same(kwh(table, "export_kw"), -fed)
    assert (kwh(table) - kwh(table, "export_kw")).sum() == approx(net.sum(), abs=0.05)
    assert span(table) == ["2025-10-19T00:00:00-06:00", "2025-10-20T23:00:00-06:00"]


@pytest.mark.parametrize(
    ("name", "kwh_per_count", "first"),
    [
        ("pge_day", 1e-6, "2019-10-16T00:00:00-07:00"),
        ("sample_nine_days", 1e-3, "2014-01-01T00:00:00-05:00"),
        ("sample_containerized", 1e-3, "2011-01-01T00:00:00-08:00"),
    ],
)
def test_green_button(export, name, kwh_per_count, first):
    table, text = export(f"us_greenbutton_{name}.xml")
    readings = re.findall(r"IntervalReading>\s*<(.*?)IntervalReading>", text, re.DOTALL)
    found = [re.search(r"start>(\d+).*value>(\d+)", each, re.DOTALL).groups() for each in readings]
    expected = np.full((int(found[-1][0]) - int(found[0][0])) // 3600 + 1, np.nan)
    for start, value in found:
        expected[(int(start) - int(found[0][0])) // 3600] = int(value) * kwh_per_count
    same(kwh(table), expected)
    assert span(table)[0] == first


def entsoe_periods(text):
    point = r"<position>(\d+)</position>\s*<price.amount>(.*?)<"
    for period in text.split("<Period>")[1:]:
        yield {int(at): float(price) / 1000 for at, price in re.findall(point, period)}


def test_entsoe_hourly(export):
    table, text = export("entsoe_be_60m.xml")
    same(table.columns["price"], list(next(entsoe_periods(text)).values()))
    assert span(table) == ["2024-10-07T22:00:00+00:00", "2024-10-08T21:00:00+00:00"]


def test_entsoe_mixed_resolutions_with_omitted_repeats(export):
    table, text = export("entsoe_be_60m_15m_mix.xml")
    expected = []
    for points, count in zip(entsoe_periods(text), (96, 96, 24), strict=True):
        for position in range(1, count + 1):
            expected += [points[max(at for at in points if at <= position)]] * (96 // count)
    same(table.columns["price"], expected)
    assert (table.grid.step, table.currency) == (timedelta(minutes=15), "EUR")
    assert span(table) == ["2024-10-05T22:00:00+00:00", "2024-10-08T21:45:00+00:00"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("meters/lcl_dtou_mean.csv.gz", {"load_kw": 0.2928, "price": 0.1176, "outdoor_c": 10}),
        ("markets/dk1_2024.csv.gz", {"price": 0.02814, "co2_kg_kwh": 0.172}),
        (
            "markets/gb_2019.csv.gz",
            {"price": 0.1462, "co2_kg_kwh": 0.096, "outdoor_c": 8.2, "solar_w_m2": 0},
        ),
        ("markets/pv_home_1.csv.gz", {"pv_kw_per_kwp": 0}),
        (
            "thermal/twinhouse_n2_exp1.csv",
            {"indoor_c": 30.0017, "outdoor_c": 9.8631, "solar_w_m2": 0, "heat_kw": 2.4671},
        ),
    ],
)
def test_look_alike_columns_are_left_out(shared_data, name, expected):
    table = read_table(shared_data / name, ReadOptions(accept_naive=True))
    assert {quantity: values[0] for quantity, values in table.columns.items()} == approx(expected)
