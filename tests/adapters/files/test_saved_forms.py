"""One made-up table, as people and programs save it."""

import gzip
import io
import zipfile
from datetime import UTC, datetime, time, timedelta
from math import nan

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexadr.adapters.files import ReadOptions, read_text
from flexadr.adapters.files.compact import is_compact
from flexadr.adapters.files.job import Job
from flexadr.adapters.files.workbook import Worksheet
from flexadr.core.errors import InputError
from tests.support.tables import intervals, kwh, read, refused, same

CLEAN = """timestamp,kwh,outdoor_c
2024-05-13 11:00,1250.5,-2.5
2024-05-13 12:00,,3
2024-05-13 13:00,0.25,4
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def check(table):
    assert table.grid.start == datetime(2024, 5, 13, 11, tzinfo=UTC)
    same(kwh(table), [1250.5, nan, 0.25])
    same(table.columns["outdoor_c"], [-2.5, 3, 4])


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": GERMAN.replace("outdoor_c", "Außentemperatur °C").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "separator line": "sep=;\n" + GERMAN,
    "thousands with a point": GERMAN.replace("1250", "1.250"),
    "thousands with a space": GERMAN.replace("1250", "1\u202f250"),
    "thousands with a comma": CLEAN.replace("1250.5", '"1,250.5"'),
    "typographic minus": CLEAN.replace("-2.5", "\u22122.5"),
    "filler": CLEAN.replace(",,", ",N/A,"),
    "code for missing": CLEAN.replace(",,", ",-9999,"),
    "units in cells": CLEAN.replace("1250.5", "1250.5 kWh"),
    "title, blank rows and total": "Site 7,,\n,,\n"
    + CLEAN.replace("\n", "\n\n")
    + "Total,1250.75,",
    "capitals and padding": CLEAN.upper().replace(",", " , "),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "row numbers": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "header repeated": CLEAN.replace("3\n", "3\ntimestamp,kwh,outdoor_c\n"),
    "month names": CLEAN.replace("2024-05-13", '"Mon, May 13, 2024').replace(":00", ':00"'),
    "German month names": GERMAN.replace("2024-05-13", "13. Mai 2024"),
    "compact": CLEAN.replace("2024-05-13 ", "20240513").replace(":00", "00"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"meter.csv": CLEAN, "terms.pdf": "x"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_does_not_change_the_result(form):
    check(read(FORMS[form], "UTC"))


def test_a_workbook_with_a_cover_sheet_and_typed_cells():
    date = datetime.fromisoformat("2024-05-13")
    rows = [("Datum", "Tijd", "kWh", "outdoor_c"), (date, time(11), 1250.5, -2.5)]
    rows += [(date, time(12), None, 3), (date, time(13), 0.25, "4")]
    check(read(workbook(Cover=[("Made on", date)], Data=rows), "UTC"))
    both = workbook(Hall=rows, Office=rows)
    assert "--select" in refused(both, "UTC")
    check(read(both, "UTC", select=("office",)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "0.2x5", "line 4, 'kwh': '0.2x5' is not a number"),
        ("0.25", "inf", "line 4"),
        ("0.25", "1e999", "line 4"),
        ("0.25", "0,25", "line 4 has 4 cells"),
        ("0.25", "250 Wh", "one unit"),
        ("13 12:00", "32 12:00", "line 3"),
        ("13 12:00", "13 12:75", "line 3"),
        ("0.25", "12abc", "line 4"),
        ("2024-05-13 12:00", "soon", "line 3: 'soon' is not a date"),
        ("2024-05-13 11:00", "2024-05-1x 11:00", "line 2"),
        ("2024-05-13 13:00", "2024-05", "line 4"),
        ("-2.5", '"-2.5', "quotation mark on line 2"),
    ],
)
def test_a_faulty_cell_is_named(old, new, message):
    assert message in refused(CLEAN.replace(old, new), "UTC")


@pytest.mark.parametrize(
    "content", [b"", b"timestamp,kwh\n", b"%PDF-1.4\x00\x01", b"<html></html>"]
)
def test_a_file_without_data_is_refused(content):
    assert refused(content, "UTC")


@given(st.integers(0, len(CLEAN)), st.integers(0, 6), st.text('0129-:.,;"\n TZe+/a²', max_size=4))
def test_any_damage_gives_a_table_or_an_input_error(at, cut, inserted):
    try:
        table = read(CLEAN[:at] + inserted + CLEAN[at + cut :], "Europe/Paris")
    except InputError as error:
        assert "sample" in str(error)
    else:
        assert all(values.shape == (table.grid.count,) for values in table.columns.values())


@pytest.mark.parametrize("tz", ["Europe/Lisbon", "America/Santiago"])
def test_the_zone_reproduces_the_files_offsets(tz):
    stamps = [start.isoformat() for start, *_ in intervals("2024-03-25", tz, 60, days=20)]
    table = read("timestamp,kwh\n" + "\n".join(f"{stamp},1" for stamp in stamps))
    assert [each.isoformat() for each in table.grid.times(table.timezone)] == stamps


def test_empty_cells_are_filled_in_the_files_own_unit_and_order():
    text = "Zeit;Notiz;indoor_f\n2024-05-13 13:00;b;\n2024-05-13 12:00;a;68,0\n"
    table = read(text, accept_naive=True, keep_rows=True)
    filled = table.rows.filled_csv("indoor_c", np.array([99.0, 25.0]))
    assert filled == text.replace("b;", "b;77,0000")


def test_a_missing_quantity_names_what_there_is():
    with pytest.raises(InputError, match=r"no price, only load_kw, outdoor_c.*--column price="):
        read(CLEAN, "UTC").series("price")
    assert read(CLEAN, "UTC").series("load_kw").grid.step == timedelta(hours=1)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_text_in_any_usual_encoding(tmp_path, encoding):
    (path := tmp_path / "site.toml").write_bytes('name = "Café"\r\n# Büro'.encode(encoding))
    assert read_text(path) == 'name = "Café"\n# Büro'


def test_text_that_cannot_be_read(tmp_path):
    (tmp_path / "picture").write_bytes(b"\x89PNG\r\n\x1a\n\x00\x00")
    (tmp_path / "long").write_text("x" * 101)
    for name, cause in {
        "none": "no such",
        "": "folder",
        "picture": "binary",
        "long": "limit",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, max_bytes=100)


def test_packed_files_are_held_to_the_limit_unpacked():
    large = CLEAN + "\n" * 2_000_000
    for packed in (
        gzip.compress(large.encode()),
        zipped({"a.csv": large}),
        zipped({"[Content_Types].xml": large}),
    ):
        assert "limit of 1 MB" in refused(packed, "UTC", max_bytes=1_000_000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (gzip.compress(gzip.compress(gzip.compress(CLEAN.encode()))), "packed more than twice"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "--select"),
        (zipped({"[Content_Types].xml": "<a>"}), "not a readable workbook"),
        (zipped({"[Content_Types].xml": "<!DOCTYPE a><a/>"}), "DTD"),
        (CLEAN + "x" * 200_000, "line is longer"),
        (CLEAN.replace("kwh", "kwh" + ",a" * 2000), "2,000 columns"),
        (CLEAN + "2124-05-13 14:00,1,1", "stray date"),
        (CLEAN + "0024-05-13 14:00,1,1", "line 5"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_limits_and_damage(content, message):
    assert message in refused(content, "UTC")


@pytest.mark.parametrize("layout", ["{},{},x", '"{}","{}","x"', '{} , {},"x,\ny"', '{},{},="07"'])
def test_a_long_file_with_oddities_far_down(layout):
    rows = intervals("2024-01-01", "UTC", 15, days=150)
    lines = ["timestamp,kwh,note", *(layout.format(row[0].isoformat(), row[2]) for row in rows)]
    lines[9000:9000] = [",,", "timestamp,kwh,note"]
    same(kwh(read("\r\n".join(lines))), [row[2] for row in rows])
    lines[14000] = layout.format(rows[0][0].isoformat(), "seven")
    line = "\n".join(lines[:14001]).count("\n") + 1
    assert f"line {line}, 'kwh'" in refused("\n".join(lines))


@pytest.mark.parametrize(
    "name", ["Склад".encode("cp1251"), "倉庫".encode("cp932"), b"\xc3\xa9 \xe9"]
)
def test_text_in_another_code_page_is_not_guessed_at(tmp_path, name):
    (path := tmp_path / "site.toml").write_bytes(b"# site\nname = " + name)
    with pytest.raises(InputError, match="line 2; save the file as UTF-8"):
        read_text(path)


def rewritten(content, part, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in files[part]
    return zipped(files | {part: files[part].replace(old, new)})


def compact(content, max_bytes=500_000_000):
    return is_compact(zipfile.ZipFile(io.BytesIO(content)), max_bytes)


SHEET = "xl/worksheets/sheet1.xml"
DAY_ONE = datetime.fromisoformat("2024-05-13")
CLOCKS = {
    "stamps": lambda hour: [DAY_ONE + timedelta(hours=hour, milliseconds=-2 * (hour % 2))],
    "times": lambda hour: [DAY_ONE + timedelta(days=hour // 24), time(hour % 24)],
    "durations": lambda hour: [DAY_ONE, timedelta(hours=hour)],
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_workbook_reads_the_same_loaded_or_streamed(clock):
    rows = [[], [], [None, *["Date", "Time"][: len(CLOCKS[clock](0))], "kWh"]]
    rows += [[None, *CLOCKS[clock](hour), hour / 2] for hour in range(25)]
    loaded = workbook(Data=rows, Empty=[])
    streamed = rewritten(loaded, SHEET, '<c r="', '<c  r="')
    assert compact(loaded)
    assert not compact(streamed)
    one, other = (Worksheet(each, Job(ReadOptions(), print)) for each in (loaded, streamed))
    assert list(one.rows())[2:] == list(other.rows())[2:]
    same(kwh(read(loaded, "UTC", stamp="start")), [hour / 2 for hour in range(25)])


@pytest.mark.parametrize(
    "cell",
    [
        '<c r="XFD1048576">',
        '<c r="Z999999">',
        "<c r='XFD1048576'>",
        '<c t="n" r="XFD1048576">',
        '<c r="A9" r="XFD1048576">',
        "<c>",
    ],
)
def test_a_vast_and_nearly_empty_sheet_is_never_loaded_whole(cell):
    small = workbook(Data=[("Start", "kWh"), (DAY_ONE, 1)])
    row = f'<row r="1048576">{cell}<v>1</v></c></row></sheetData>'
    vast = rewritten(small, SHEET, "</sheetData>", row)
    assert not compact(vast)
    if cell == '<c r="XFD1048576">':
        assert "2,000 columns" in refused(vast, "UTC")


def test_a_shared_text_counts_at_each_use():
    rows = [("Start", "kWh", "Note")] + [(DAY_ONE, 1, "same")] * 100
    content = workbook(Data=rows)
    content = rewritten(content, SHEET, '"inlineStr"><is><t>same</t></is>', '"s"><v>0</v>')
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    override = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    packed = io.BytesIO(rewritten(content, "[Content_Types].xml", "</Types>", override))
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    with zipfile.ZipFile(packed, "a") as archive:
        texts = f'<sst xmlns="{space}" uniqueCount="1"><si><t>{"x" * 30_000}</t></si></sst>'
        archive.writestr("xl/sharedStrings.xml", texts)
    content = packed.getvalue()
    assert compact(content)
    assert not compact(content, 1_000_000)
    assert "limit of 1 MB" in refused(content, "UTC", max_bytes=1_000_000)
    assert not compact(rewritten(content, "xl/sharedStrings.xml", '="1"', '="99999999999"'))


def test_a_long_workbook_with_oddities_far_down():
    rows = [[DAY_ONE + timedelta(hours=hour), hour % 7 / 2, "x"] for hour in range(5000)]
    rows[4500][2] = "two\nlines"
    rows[1000:1000] = [[], ["Start", "kWh", "Note"]]
    header = [["Start", "kWh", "Note"]]
    same(kwh(read(workbook(Data=header + rows), "UTC")), [hour % 7 / 2 for hour in range(5000)])
    rows[2000][1] = "seven"
    assert "line 2002, 'kWh'" in refused(workbook(Data=header + rows), "UTC")
