"""CPU time to read ten years of made-up 15-minute meter data, in several layouts.

The peer is the plain way to read the first layout: csv.reader, fromisoformat and float.
"""

import argparse
import csv
import gzip
import io
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.adapters.files import ReadOptions, read_table_bytes

ZONE = ZoneInfo("Europe/Berlin")
STEP = timedelta(minutes=15)
TARGET_S = 3.0
Rows = list[tuple[datetime, datetime, int]]


def made_up_rows(years: int) -> Rows:
    first = datetime(2014, 1, 1, tzinfo=ZONE).astimezone(UTC)
    count = round(years * 365.25) * 96
    edges = [(first + index * STEP).astimezone(ZONE) for index in range(count + 1)]
    energies_wh = np.random.default_rng(1).integers(1, 9000, count).tolist()
    return list(zip(edges, edges[1:], energies_wh, strict=False))


def iso(rows: Rows) -> Iterator[str]:
    yield "timestamp,kwh"
    yield from (f"{start.isoformat()},{wh / 1000}" for start, _, wh in rows)


def local_ends(rows: Rows) -> Iterator[str]:
    yield "Datum;Uhrzeit;Bezug (kW);Status"
    for _, end, wh in rows:
        yield f"{end:%d.%m.%Y;%H:%M};{str(wh / 250).replace('.', ',')};W"


def am_pm(rows: Rows) -> Iterator[str]:
    yield "Type,Date,Start Time,End Time,Usage,Units,Cost"
    for start, end, wh in rows:
        yield f"Electric usage,{start:%m/%d/%Y,%I:%M %p},{end:%I:%M %p},{wh / 1000},kWh,$0.05"


def register_rows(rows: Rows) -> Iterator[str]:
    yield "From (date);From (time);Until (date);Until (time);EAN;Register;Volume;Unit"
    for start, end, wh in rows:
        when = f'{start:%d/%m/%Y;%H:%M:%S};{end:%d/%m/%Y;%H:%M:%S};="541400000000000001"'
        yield f"{when};Offtake;{wh // 1000},{wh % 1000:03};kWh"
        yield f"{when};Injection;0,000;kWh"


def green_button(rows: Rows) -> Iterator[str]:
    yield "<feed><entry><content><ReadingType><uom>72</uom></ReadingType></content></entry>"
    for first in range(0, len(rows), 96):
        yield "<entry><content><IntervalBlock>"
        for start, _, wh in rows[first : first + 96]:
            period = f"<duration>900</duration><start>{start.timestamp():.0f}</start>"
            yield f"<IntervalReading><timePeriod>{period}</timePeriod><value>{wh}</value>"
            yield "</IntervalReading>"
        yield "</IntervalBlock></content></entry>"
    yield "</feed>"


def text(layout: Callable[[Rows], Iterator[str]]) -> Callable[[Rows], bytes]:
    return lambda rows: "\n".join(layout(rows)).encode()


def workbook(rows: Rows) -> bytes:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(("Start", "kWh"))
    for start, _, wh in rows:
        sheet.append((start.replace(tzinfo=None), wh / 1000))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


LAYOUTS: dict[str, Callable[[Rows], bytes]] = {
    "ISO stamps": text(iso),
    "local end stamps, decimal comma, gzip": lambda rows: gzip.compress(text(local_ends)(rows), 1),
    "US dates, AM/PM, start and end": text(am_pm),
    "two registers, a row each": text(register_rows),
    "Green Button XML": text(green_button),
    "xlsx": workbook,
}


def peer_seconds(rows: Rows) -> float:
    lines = list(iso(rows))[1:]
    began = time.process_time()
    for stamp, value in csv.reader(lines):
        datetime.fromisoformat(stamp).timestamp()
        float(value)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--only", default="", help="run the layouts with this in their name")
    arguments = parser.parse_args()
    rows = made_up_rows(arguments.years)
    peer_s = peer_seconds(rows)
    print(f"{len(rows):,} intervals; peer {peer_s:.2f} s; target {TARGET_S:g} s for ten years")
    for name in (name for name in LAYOUTS if arguments.only in name):
        content = LAYOUTS[name](rows)
        began = time.process_time()
        table = read_table_bytes(content, name, ReadOptions(timezone=ZONE))
        spent_s = time.process_time() - began
        np.testing.assert_allclose(table.columns["load_kw"], [wh / 250 for *_, wh in rows])
        print(
            f"{name:40}{len(content) / 1e6:5.0f} MB{spent_s:6.2f} s{spent_s / peer_s:6.1f} x peer"
        )


if __name__ == "__main__":
    main()
