"""The quick ways of reading a message agree with the validating one, on good and bad alike."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexadr.core.event import Opt
from flexadr.core.reading import Point
from flexadr.profiles.openadr2 import messages, readings, runs, shapes
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.errors import ApplicationError, DecodeError
from flexadr.profiles.openadr2.metadata import OfferedPoint
from flexadr.profiles.openadr2.parts import EventResponse, Report, ReportValue, StreamInterval
from flexadr.profiles.openadr2.profile_a import encode_a
from flexadr.profiles.openadr2.reception import receive

NOON, QUARTER = datetime(2026, 3, 5, 12, tzinfo=UTC), timedelta(minutes=15)
RESPONSE = EventResponse(event_id="e-1", modification_number=3, opt=Opt.OUT, request_id="q")
POLL = encode(messages.Poll(ven_id="ven-1")).decode()
TYPED = (
    '<ei:venID xmlns:i="http://www.w3.org/2001/XMLSchema-instance" '
    'xmlns:s="http://www.w3.org/2001/XMLSchema" i:type="s:NCName" xmlns:z="z:ID">'
)
SHORT = [
    POLL,
    POLL.replace("ei:schemaVersion", "schemaVersion"),
    POLL.replace("<ei:venID>", "<!-- ID>x</ --><ei:venID>"),
    encode(messages.RequestEvent(request_id="r", ven_id="v", reply_limit=2)).decode(),
    encode_a(messages.RequestEvent(request_id="r", ven_id="v")).decode(),
    encode(messages.CreatedEvent(ven_id="v", responses=(RESPONSE, RESPONSE))).decode(),
]
TEXTS = [
    *("", " ", "a", "1", "ven-2", "a b", "&amp;", "&", "<", "]]>", "\r", "\x01", "é", "x" * 200),
    *("-0", "+1", "1.", ".5", "1e99", "-1E-99", "1e999", "1e", "NaN", "INF", "inf", "1_0", " 1"),
    *("2026-02-29T00:00:00Z", "2024-02-29T23:59:59.5Z", "2026-03-05T24:00:00Z", "PT5M", "P"),
    *("0000-01-01T00:00:00Z", "2026-03-05T12:00:60Z", "2026-03-05T12:00:00", "optIn"),
    *("2026-03-05T12:00:00+01:00", "2026-03-05T12:00:00.1234567Z", "2026-13-05T12:00:00Z"),
    *("<!--", "-->", "<![CDATA[1]]>", "<?x?>", "<ei:interval>", "</ei:interval>", "<x/>", TYPED),
]


def report(*r_ids, count=4, start=True, uid=False, quality=""):
    intervals = tuple(
        StreamInterval(
            tuple(ReportValue(r_id, n / 7 - place, quality) for place, r_id in enumerate(r_ids)),
            NOON + n * QUARTER if start else None,
            QUARTER,
            str(n) if uid else "",
        )
        for n in range(count)
    )
    body = Report(specifier_id="s", created_at=NOON, start=NOON, intervals=intervals)
    return encode(messages.UpdateReport(request_id="r", ven_id="v", reports=(body,))).decode()


LONG = [
    report("meter"),
    report("meter").replace("><", ">\n  <"),
    report("a", "b", uid=True, quality="Quality Good - Non Specific"),
    report("meter", start=False),
]


def outcome(read, data, **options):
    try:
        return repr(read(data, **options))  # NaN equals itself so
    except DecodeError as error:
        return error.fault, str(error)


@st.composite
def altered(draw, text):
    """With texts replaced, and perhaps tags put in, dropped or doubled."""
    pieces = re.split(r"(<[^>]*>)", text)
    leaves = [n for n in range(0, len(pieces), 2) if pieces[n].strip()] or [0]
    for _ in range(draw(st.integers(0, 2))):
        pieces[draw(st.sampled_from(leaves))] = draw(st.sampled_from(TEXTS))
    if draw(st.integers(0, 2)) == 0:
        place = draw(st.integers(0, len(pieces) - 1))
        pieces[place] = draw(st.sampled_from([*TEXTS, pieces[place] * 2]))
    return "".join(pieces)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.data(), st.sampled_from(SHORT), st.booleans())
def test_a_known_shape_is_read_as_if_it_were_validated(data, text, lenient):
    known, first = shapes.Shapes(lenient=lenient), data.draw(altered(text))
    for each in (text, first, first, data.draw(altered(first))):
        body = each.encode()
        assert outcome(known.receive, body) == outcome(receive, body, lenient=lenient)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(LONG).flatmap(altered), st.booleans())
def test_a_report_read_by_column_is_read_as_if_it_were_validated(text, lenient):
    body = text.encode()
    expected = outcome(receive, body, lenient=lenient)
    assert outcome(runs.receive_long, body, lenient=lenient) == expected


@pytest.mark.parametrize("old", ["2026-03-05T12:30:00Z", repr(2 / 7), "2"])
def test_each_odd_text_in_a_later_interval_is_judged_as_the_schema_does(old):
    assert LONG[2].count(f">{old}<") == 1
    for new in TEXTS:
        body = LONG[2].replace(f">{old}<", f">{new}<").encode()
        assert outcome(runs.receive_long, body) == outcome(receive, body), new


def test_usual_messages_do_take_the_quick_ways(monkeypatch):
    parsed = []
    for module in (runs, shapes):
        monkeypatch.setattr(module, "receive", lambda b, **_: parsed.append(b) or receive(b))
    for text in LONG:
        assert len(runs.receive_long(text.encode()).message.reports[0].intervals) == 4
        assert [each.count(b"<ei:interval>") for each in parsed] == [1]
        parsed.clear()
    known = shapes.Shapes()
    for text in (POLL, *SHORT[3:]):
        known.receive(text.encode())
        parsed.clear()
        other = re.sub(r"venID>[\w-]+<", "venID>other<", text).encode()
        assert (known.receive(other).message.ven_id, parsed) == ("other", [])


def test_a_plain_series_gives_the_readings_that_it_would_one_by_one():
    offered = {name: OfferedPoint(Point(name, "kW", QUARTER), "s", name, -3) for name in "ab"}
    good = StreamInterval((ReportValue("a", 2300.0),), NOON, QUARTER)
    values = [ReportValue("a", each) for each in (1e308, float("nan"), float("inf"))]
    values += [ReportValue("b", 1.0), ReportValue("c", 1.0), ReportValue("a", 1.0, "No Quality")]
    kinds = [good, *(good._replace(payloads=(each,)) for each in (*values, 1.0))]
    kinds += [good._replace(payloads=good.payloads * 2)]
    kinds += [good._replace(start=each) for each in (None, NOON.replace(1969), NOON.replace(2201))]
    kinds += [good._replace(duration=n and n * QUARTER) for n in (None, -1, 2, 10**6)]

    def read(how, *intervals):
        try:
            return how(Report(specifier_id="s", created_at=NOON, intervals=intervals), offered)
        except ApplicationError as error:
            return str(error)

    assert [each.value for each in read(readings._of_plain_series, good, good)] == [2.3, 2.3]
    for pair in ((first, second) for first in kinds for second in kinds):
        assert read(readings.readings_from_report, *pair) == read(readings._one_by_one, *pair)
