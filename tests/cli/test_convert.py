from flexadr.adapters.files.plain import plain_csv
from tests.support.command import flexadr, refusal
from tests.support.tables import read

EXPORT = "Datum;Uhrzeit;Bezug (kW);Einspeisung (kW)\n13.05.2024;23:30;2,0;0\n13.05.2024;23:45;;1\n"


def test_convert_prints_csv_and_tells_what_it_understood(tmp_path):
    (path := tmp_path / "export.csv").write_text(EXPORT)
    assert "--tz" in refusal("convert", path)
    result = flexadr("convert", path, "--tz", "Europe/Berlin")
    assert result.stdout.splitlines() == [
        "timestamp,kwh,export_kwh",
        "2024-05-13T23:30:00+02:00,0.5,0",
        "2024-05-13T23:45:00+02:00,,0.25",
    ]
    assert "'Bezug (kW)' is consumption in kW." in result.stderr
    assert "".join(plain_csv(read(result.stdout))) == result.stdout


def test_convert_never_writes_over_its_input(tmp_path):
    (path := tmp_path / "export.csv").write_text(EXPORT)
    assert "would replace" in refusal("convert", path, "--tz", "UTC", "--output", path)
    assert path.read_text() == EXPORT


def test_net_feed_in_is_not_written_as_taken_from_the_grid():
    table = read("time,Net (kWh)\n2024-05-13T10:00Z,2\n2024-05-13T11:00Z,-3")
    rows = "".join(plain_csv(table)).splitlines()
    assert [row.partition(",")[2] for row in rows] == ["kwh,export_kwh", "2,0", "0,3"]


def test_daily_totals_keep_their_dates_across_a_clock_change():
    table = read("date,kwh\n2024-10-26,9\n2024-10-27,12\n2024-10-28,7", "Europe/Paris")
    assert "".join(plain_csv(table)).splitlines()[1:] == [
        "2024-10-26T00:00:00+02:00,9",
        "2024-10-27T00:00:00+02:00,12",
        "2024-10-28T00:00:00+01:00,7",
    ]
