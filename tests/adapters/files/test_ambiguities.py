"""Where a file does not settle something, the reader stops and names the flag that does."""

from datetime import UTC, datetime, timedelta
from math import nan

import pytest

from tests.support.tables import intervals, kwh, read, refused, same


def hourly(header, *rows, first="2024-05-01T00:00+00:00", delimiter=","):
    start = datetime.fromisoformat(first)
    stamps = [(start + timedelta(hours=hour)).isoformat() for hour in range(len(rows))]
    return "\n".join([header, *(f"{a}{delimiter}{b}" for a, b in zip(stamps, rows, strict=True))])


def test_local_times_need_a_zone_unless_the_caller_takes_them_as_they_are():
    text = hourly("timestamp,kwh", 1, 2, first="2024-05-01T00:00")
    assert "--tz" in refused(text)
    assert read(text, accept_naive=True).grid.start == datetime(2024, 5, 1, tzinfo=UTC)
    assert read(text, "Asia/Tokyo").grid.start == datetime(2024, 4, 30, 15, tzinfo=UTC)


def test_one_day_does_not_show_the_date_order():
    text = "time,kwh\n01/02/2024 00:00,1\n01/02/2024 01:00,2"
    assert "--date-order dmy|mdy" in refused(text, "UTC")
    assert read(text, "UTC", date_order="dmy").grid.start.month == 2
    assert read(text, "UTC", date_order="mdy").grid.start.month == 1


def test_a_date_that_contradicts_the_given_order_is_named():
    text = "time,kwh\n12/02/2024 23:00,1\n13/02/2024 00:00,2"
    assert "line 3" in refused(text, "UTC", date_order="mdy")


@pytest.mark.parametrize("title", ["value", "load", "consumption"])
def test_whole_numbers_without_a_unit(title):
    text = hourly(f"time,{title}", 350, 120, 410)
    assert "--unit" in refused(text)
    same(kwh(read(text, unit="Wh")), [0.35, 0.12, 0.41])


def test_a_lone_column_is_what_the_caller_wants():
    text = hourly("time,NL", 81.5, 64.0)
    assert "--unit EUR/MWh" in refused(text, want="price")
    same(read(text, want="price", unit="EUR/MWh").columns["price"], [0.0815, 0.064])
    same(read(text, unit="ct/kWh").columns["price"], [0.815, 0.64])
    same(read(hourly("time,value", 0.2, 0.1), want="price").columns["price"], [0.2, 0.1])


def test_a_column_that_names_something_else_is_not_what_the_caller_wants():
    assert list(read(hourly("time,price", 0.2, 0.1), want="load_kw").columns) == ["price"]
    assert "--column" in refused(hourly("time,Gas (kWh)", 0.2, 0.1), want="load_kw")


def test_a_mark_before_three_digits():
    text = hourly("time,Wh", '"1,234"', 987)
    assert "--decimal" in refused(text)
    same(kwh(read(text, decimal="point")), [1.234, 0.987])
    assert "--decimal" in refused(hourly("time;Wh", "1.234", 987, delimiter=";"))
    same(kwh(read(hourly("time;Wh", "1.234", "987,5", delimiter=";"))), [1.234, 0.9875])


def test_two_columns_that_could_be_the_meter():
    text = hourly("time,Hall (kWh),Office (kWh)", "1,5", "3,2")
    assert "--column load_kw=HEADER" in refused(text)
    same(kwh(read(text, columns=("office (kwh)",))), [5, 2])
    same(kwh(read(text, columns=("kwh=2", "kwh=3:Wh"))), [1.005, 3.002])
    assert "'Hall (kWh)'" in refused(text, columns=("Shed",))


def test_a_total_is_not_added_to_its_tariffs():
    same(kwh(read(hourly("time,T1 kWh,T2 kWh,Total kWh", "1,5,6", "3,2,5"))), [6, 5])


def test_a_blank_in_one_of_two_running_tariffs_is_a_gap():
    same(kwh(read(hourly("time,T1 kWh,T2 kWh", "1,5", "3,", "0,2"))), [6, nan, 2])


def test_two_meters_in_one_file():
    text = hourly("time,meter,kwh", "17,1", "17,2") + "\n" + hourly("", "18,5", "18,6")
    assert "'17', '18'; choose one with --select" in refused(text)
    same(kwh(read(text, select=("18",))), [5, 6])
    assert "nothing called" in refused(hourly("time,kwh", 1, 2), select=("19",))


def test_a_first_stamp_one_step_after_midnight():
    text = hourly("time,Usage (kWh)", 3, 1, 2, first="2024-05-01T01:00+00:00")
    assert "--stamp end" in refused(text)
    assert read(text, stamp="end").grid.start.hour == 0
    assert read(text, stamp="start").grid.start.hour == 1


def test_a_forecast_may_start_at_any_hour():
    text = hourly("timestamp,price,load_kw", *["0.1,2"] * 24, first="2024-05-01T01:00+00:00")
    assert read(text).grid.start.hour == 1


def test_values_that_only_rise():
    text = hourly("time,Energy (kWh)", *range(30))
    assert "--values" in refused(text)
    same(kwh(read(text, values="cumulative")), [1] * 29)
    same(kwh(read(text, values="interval")), range(30))


def test_a_register_with_a_dropout_a_gap_and_a_new_meter():
    readings = [900, 901, 0, 904, 906, "", 909, 910, 912, 1, 3, 4, 6, 7, 9]
    table = read(hourly("time,Meter reading (kWh)", *readings), values="cumulative")
    same(kwh(table), [1, nan, nan, 2, nan, nan, 1, 2, nan, 2, 1, 2, 1, 2])
    assert any("rose by 6 kWh during gaps" in note for note in table.notes)


def test_winter_time_all_year_is_not_taken_for_local_time():
    rows = intervals("2024-03-31", "Etc/GMT-1", 60)
    text = "time,kwh\n" + "\n".join(f"{start:%Y-%m-%d %H:%M},{wh}" for start, _, wh in rows)
    assert "--tz Etc/GMT-1" in refused(text, "Europe/Paris")
    assert read(text, "Etc/GMT-1").grid.count == 24


def test_duplicates_count_once_and_contradictions_become_gaps():
    lines = hourly("timestamp,kwh", 4, 2, 7, 1, 3).split("\n")
    table = read("\n".join([*lines, lines[1], lines[3].replace(",7", ",8")]))
    same(kwh(table), [4, 2, nan, 1, 3])
    assert any("different values" in note and "T02:00" in note for note in table.notes)


def test_overlapping_downloads_across_the_repeated_hour():
    rows = intervals("2024-10-27", "Europe/Paris", 15)
    text = "time,kwh\n" + "\n".join(f"{start:%Y-%m-%d %H:%M},{wh}" for start, _, wh in rows * 2)
    same(kwh(read(text, "Europe/Paris")), [wh for *_, wh in rows])


def test_one_row_needs_a_step():
    assert "--step" in refused(hourly("timestamp,kwh", 2))
    same(read(hourly("timestamp,kwh", 2), step=timedelta(minutes=30)).columns["load_kw"], [4])


def test_uneven_stamps_need_a_step():
    readings = {"00:00": 100.0, "00:07": 100.7, "00:19": 101.9, "00:24": 102.4, "00:35": 103.5}
    text = "time,Register (kWh)\n" + "\n".join(f"2024-05-01T{t}Z,{v}" for t, v in readings.items())
    assert "--step" in refused(text)
    same(kwh(read(text, step=timedelta(minutes=15))), [1.5, 1.5, nan])


def test_a_loggers_late_seconds_are_rounded():
    text = "time,kW\n2024-05-01T00:00:02Z,1\n2024-05-01T00:14:59Z,3\n2024-05-01T00:30:01Z,2"
    table = read(text)
    assert (table.grid.start.second, table.grid.step) == (0, timedelta(minutes=15))
    same(table.columns["load_kw"], [1, 3, 2])


def test_a_longer_step_adds_up_and_keeps_gaps():
    table = read(hourly("timestamp,kwh", 1, 2, 3, "", 6, 5), step=timedelta(hours=2))
    same(kwh(table), [3, nan, 11])


def test_monthly_totals_are_refused():
    text = "date,kwh\n2024-01-01,300\n2024-02-01,280\n2024-03-01,290\n2024-04-01,250"
    assert "by the day" in refused(text, "UTC")


@pytest.mark.parametrize(
    ("title", "quantity", "value", "currency"),
    [
        ("Preis [ct/kWh]", "price", 0.5, ""),
        ("Unit rate (p/kWh)", "price", 0.5, "GBP"),
        ("Prijs (€/MWh)", "price", 0.05, "EUR"),
        ("SpotPriceDKK (DKK/MWh)", "price", 0.05, "DKK"),
        ("Export price (c/kWh)", "export_price", 0.5, ""),
        ("Outside temperature (°F)", "outdoor_c", 10, ""),
        ("indoor_f", "indoor_c", 10, ""),
        ("Außentemperatur [°C]", "outdoor_c", 50, ""),
        ("Carbon intensity (gCO2eq/kWh)", "co2_kg_kwh", 0.05, ""),
        ("GHI (W/m²)", "solar_w_m2", 50, ""),
        ("pv_w_per_kw", "pv_kw_per_kwp", 0.05, ""),
        ("Solar production (Wh)", "pv_kw", 0.05, ""),
        ("Heating power (W)", "heat_kw", 0.05, ""),
        ("Consumo K Wh", "load_kw", 50, ""),
        ("PRICE_EUR_MWH", "price", 0.05, "EUR"),
        ("Puissance (MW)", "load_kw", 50_000, ""),
        ("Wirkenergie A- (kWh)", "export_kw", 50, ""),
    ],
)
def test_titles_give_quantity_and_unit(title, quantity, value, currency):
    table = read(hourly(f"time,{title}", 50, 50))
    assert (list(table.columns), table.currency) == ([quantity], currency)
    same(table.columns[quantity], [value, value])


def test_whole_utc_days_on_a_local_clock_are_not_taken_for_ends():
    values = [7, 3] * 12
    assert (
        read(hourly("timestamp,kwh", *values, first="2024-01-01T01:00+01:00")).grid.start.hour == 0
    )
    assert "--stamp" in refused(hourly("time,Usage (kWh)", *values, first="2024-01-01T01:00+01:00"))


@pytest.mark.parametrize("row", ["13.05.2024 {0:02}:00-{1:02}:00;;{1}", "13.05.2024;{0} - {1};{1}"])
def test_the_end_of_a_range_is_not_an_offset(row):
    table = read("Datum;Zeit;kWh\n" + "\n".join(row.format(h, h + 1) for h in range(4)), "UTC")
    assert table.grid.start == datetime(2024, 5, 13, tzinfo=UTC)
    same(kwh(table), [1, 2, 3, 4])


def test_a_status_letter_is_not_a_unit_and_a_sites_name_is_not_a_quantity():
    same(kwh(read(hourly("time,Site,Usage (kW),", "Solar Park,2,W", "Solar Park,3,W"))), [2, 3])


def test_a_windows_zone_name_does_not_fix_the_offset():
    text = "Time zone,(UTC+01:00) Amsterdam\n" + hourly("time,kwh", 1, 2, first="2024-07-01T12:00")
    assert read(text, "Europe/Amsterdam").grid.start.hour == 10


def test_a_tariff_with_an_unknown_name_is_not_dropped():
    assert "--column" in refused(hourly("time,Verbruik T1 kWh,Weekend kWh", "1,5", "3,2"))


def test_large_registers_are_not_serial_dates():
    text = "Day kWh,Night kWh,time\n" + "\n".join(
        f"{39998 + hour},45000,2024-05-01T{hour:02}:00Z" for hour in range(5)
    )
    same(kwh(read(text)), [1] * 4)
