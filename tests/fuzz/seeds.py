"""Made-up valid inputs, from which the fuzzer starts."""

import io
import json
import zipfile
from datetime import datetime

import openpyxl

from flexadr.core.event import Opt
from flexadr.core.opt import OptSchedule, Window
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.times import DAY, HOUR
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.metadata import points_to_metadata
from flexadr.profiles.openadr2.opts import opt_to_wire
from flexadr.profiles.openadr2.parts import EventResponse
from flexadr.profiles.openadr2.profile_a import encode_a
from flexadr.profiles.openadr2.readings import readings_to_report
from flexadr.profiles.uftp import codec
from tests.support import openadr3_rig as v3
from tests.support.outside import REPOSITORY
from tests.support.uftp_samples import Samples
from tests.support.vtn_rig import METER, NOON, QUARTER

EXAMPLES = REPOSITORY / "examples"
VEN_ID = "ven-1"
POINTS = [METER, Point("baseline", "kW", QUARTER, PointKind.BASELINE), Point("e", "kWh", HOUR)]


def openadr2(request_id="r"):
    readings = [Reading("meter", NOON + n * QUARTER, n / 3, "kW", QUARTER) for n in range(3)]
    report = readings_to_report(readings, {"meter": METER}, request_id, NOON)
    answer = EventResponse(event_id="e1", modification_number=0, opt=Opt.OUT, request_id="q")
    schedule = OptSchedule("o", Opt.OUT, (Window(NOON, NOON + DAY),), "economic", "", ("pump",))
    own = {"request_id": "r", "ven_id": VEN_ID}
    sent = [
        messages.Poll(ven_id=VEN_ID),
        messages.RequestEvent(**own, reply_limit=2),
        messages.CreatedEvent(ven_id=VEN_ID, responses=(answer,)),
        messages.UpdateReport(**own, reports=(report,)),
        messages.RegisterReport(**own, reports=points_to_metadata(POINTS, NOON)),
        messages.CreatePartyRegistration(**own, ven_name="a", http_pull=True),
        opt_to_wire(schedule, **own, now=NOON),
    ]
    return [*map(encode, sent), encode_a(sent[1]), (EXAMPLES / "event.xml").read_bytes()]


def uftp():
    return [codec.encode(each) for each in Samples().every_type()]


def openadr3(program_id="p", event_id="e"):
    """By collection."""
    program = {"id": program_id}
    asked = {"payloadType": "USAGE", "startInterval": -1, "numIntervals": 2, "repeat": 3}
    period = {"start": "2026-03-05T13:00:00Z", "duration": "PT15M", "randomizeStart": "PT1M"}
    described = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": "PRICE", "units": "KWH"}
    rich = {"intervalPeriod": period, "duration": "P2D", "priority": 1, "targets": ["a"]}
    rich |= {"reportDescriptors": [asked | {"frequency": 1}], "payloadDescriptors": [described]}
    attributes = {"attributes": [{"type": "LOCATION", "values": [{"x": 1.5, "y": 2}]}]}
    return {
        "events": _json(
            v3.event(program, 0.2, 0.3, **rich),
            v3.event(program, 1, 2, type="SIMPLE"),
            v3.event(program, -5, type="DISPATCH_SETPOINT_RELATIVE"),
        ),
        "reports": _json(
            v3.report({"id": event_id}, 1.5, 2, programID=program_id),
            v3.report({"id": "flexadr-telemetry"}, 7, 8, type="USAGE"),
        ),
        "programs": _json({"programName": "n", "intervalPeriod": period} | attributes),
        "resources": _json(
            {"objectType": "VEN_RESOURCE_REQUEST", "resourceName": "r", "venID": "ven-3"}
            | attributes
        ),
    }


def api():
    """By path. None of them makes the server call anybody."""
    signal = {"kind": "dispatch", "values": [-1, -2], "step": "15m", "unit": "kW"}
    price = {"kind": "price", "values": [0.2, 0.3], "durations": ["1h"]}
    event = {"vens": ["a"], "start": "2026-03-05T13:00:00Z", "signals": [signal]}
    rich = {"priority": 1, "randomise_start": "5m", "ramp_up": "-5m", "recovery": "5m"}
    rich |= {"notice": "1h", "comment": "c", "resource_ids": ["r"], "market_context": "a:b"}
    rich |= {"baseline": {"values": [1], "step": "1h", "start": "2026-03-05T13:00:00Z"}}
    return {
        "events": _json(
            event | rich, event | {"signals": [price], "open_ended": True, "currency": "EUR"}
        ),
        "vens": _json({"name": "n", "ven_id": "i", "client_id": "c", "fingerprints": ["0a" * 10]}),
        "groups": _json({"name": "g", "vens": ["a"]}),
        "programmes": _json({"name": "p", "currency": "EUR", "timezone": "Europe/Amsterdam"}),
    }


def durations():
    texts = ("1h30m", "90s", "2d", "PT15M", "P1Y2M3DT4H5M6.5S", "-P1W", "2026-03-05T17:00:00+01:00")
    return [each.encode() for each in texts]


def meter_files():
    heads = [
        b"\n".join((EXAMPLES / name).read_bytes().split(b"\n")[:14])
        for name in ("meter.csv", "utility-export.csv", "forecast.csv", "thermal.csv")
    ]
    hours = range(1, 7)
    texts = [
        "Datum;Van;Tot;Verbruik (kWh)\n"
        + "".join(f"25-10-2026;0{n - 1}:00;0{n}:00;1,{n}\n" for n in hours),
        "Date,Hour ending,kW\n" + "".join(f"3/29/2026,{n},{n}.5\n" for n in hours),
        "time,register_kwh\n" + "".join(f"{1772712000 + 900 * n},{100 + n}\n" for n in hours),
        "Date," + ",".join(f"{n:02}:00" for n in range(24)) + "\n"
        "2026-03-05" + ",1" * 24 + "\n2026-03-06" + ",2" * 24,
        _green_button(),
        _entsoe(),
    ]
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("meter.csv", heads[0])
    return [*heads, *map(str.encode, texts), packed.getvalue(), _workbook()]


def _green_button():
    own = "/UsagePoint/1/MeterReading/1"
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>3600</duration><start>{1714521600 + 3600 * n}"
        f"</start></timePeriod><value>{n}</value></IntervalReading>"
        for n in range(3)
    )
    return (
        '<feed xmlns="http://www.w3.org/2005/Atom"><entry><content><LocalTimeParameters>'
        "<dstOffset>3600</dstOffset><tzOffset>-28800</tzOffset></LocalTimeParameters></content>"
        f'</entry><entry><link rel="up" href="{own}/IntervalBlock"/><content><IntervalBlock>'
        f'{readings}</IntervalBlock></content></entry><entry><link rel="self" href="{own}"/>'
        '<link rel="related" href="/ReadingType/1"/><content><MeterReading/></content></entry>'
        '<entry><link rel="self" href="/ReadingType/1"/><content><ReadingType><flowDirection>1'
        "</flowDirection><powerOfTenMultiplier>0</powerOfTenMultiplier><uom>72</uom></ReadingType>"
        "</content></entry></feed>"
    )


def _entsoe():
    points = "".join(
        f"<Point><position>{n}</position><price.amount>8{n}.5</price.amount></Point>"
        for n in (1, 2, 4)
    )
    return (
        "<Publication_MarketDocument><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType><Period>"
        "<timeInterval><start>2026-03-04T23:00Z</start><end>2026-03-05T03:00Z</end></timeInterval>"
        f"<resolution>PT60M</resolution>{points}</Period></TimeSeries></Publication_MarketDocument>"
    )


def _workbook():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["time", "kwh"])
    for hour in range(5):
        book.active.append([datetime(2026, 3, 5, hour), hour / 2])  # noqa: DTZ001
    book.save(saved)
    return saved.getvalue()


def _json(*documents):
    return [json.dumps(each).encode() for each in documents]
