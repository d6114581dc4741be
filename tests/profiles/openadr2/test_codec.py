import dataclasses
import types
import typing
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2 import parts
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.errors import DecodeError, Fault
from flexadr.profiles.openadr2.message_layout import LAYOUTS
from flexadr.profiles.openadr2.scalars import read_duration, read_time
from flexadr.profiles.openadr2.schema import MAX_BYTES, NAMESPACES
from flexadr.profiles.openadr2.units import unit_to_wire
from tests.support.xml_meaning import meaning, message_element, schema, schema_file

POLL = encode(m.Poll(ven_id="ven-1")).decode().partition("?>")[2]


def fault_of(data):
    with pytest.raises(DecodeError) as caught:
        decode(data)
    return caught.value.fault


def corpus(shared_data):
    """Each file, and whether it is a valid 2.0b message."""
    for path in sorted((shared_data / "openadr2").rglob("*.xml")):
        data = path.read_bytes()
        try:
            valid = schema().validate(etree.fromstring(data))
        except etree.XMLSyntaxError:
            valid = False
        yield path, data, valid and etree.QName(message_element(data)).localname.startswith("oadr")


def test_other_implementations_messages_come_back_with_the_same_meaning(shared_data):
    valid = [(path, data) for path, data, is_valid in corpus(shared_data) if is_valid]
    assert len(valid) >= 63
    for path, data in valid:
        again = encode(decode(data))
        schema().assertValid(etree.fromstring(again))
        assert meaning(again) == meaning(data), path.name
        assert decode(again) == decode(data), path.name


def test_other_implementations_invalid_messages_are_refused(shared_data):
    faults = {fault_of(data) for _, data, is_valid in corpus(shared_data) if not is_valid}
    assert faults == {Fault.MALFORMED, Fault.INVALID, Fault.UNSUPPORTED}


def test_the_comparison_notices_a_dropped_field():
    full = m.RequestEvent(request_id="r", ven_id="v", reply_limit=0)
    assert meaning(encode(full)) != meaning(encode(dataclasses.replace(full, reply_limit=None)))


def test_every_message_of_the_schema_has_a_type():
    choices = etree.parse(schema_file()).xpath("//*[@name='oadrSignedObject']//*[not(@name)]/@ref")
    assert {f"oadr:oadr{cls.__name__}" for cls in LAYOUTS} == set(choices)


AREA = parts.Foreign(
    xml='<gml:FeatureCollection xmlns:gml="http://www.opengis.net/gml/3.2"><gml:location>'
    "<gml:Polygon><gml:exterior><gml:LinearRing><gml:posList>1 2 3 4</gml:posList>"
    "</gml:LinearRing></gml:exterior></gml:Polygon></gml:location></gml:FeatureCollection>"
)
PULSES = parts.Unit(
    element="oadr:pulseCount", description="pulse count", symbol="count", pulse_factor=0.5
)
UNITS = ["kW", "MWh", "kvar", "VA", "varh", "V", "mA", "Hz", "thm", "celsius", "EUR/kWh", "%"]
BY_TYPE = {
    str: st.text("a<&>\"' \r\n\té€😀", max_size=4),
    int: st.integers(0, 100),
    float: st.floats(allow_nan=False),
    datetime: st.datetimes(timezones=st.just(UTC)),
    timedelta: st.integers(-(10**8), 10**8).map(lambda seconds: timedelta(seconds=seconds)),
    parts.Foreign: st.just(AREA),
}
BY_FIELD = {
    "code": [200, 452, 7],
    "unit": [None, PULSES, *map(unit_to_wire, UNITS)],
    "profile": ["2.0a", "2.0b"],
    "transport": ["simpleHttp", "xmpp"],
    "transports": [("simpleHttp",), ("simpleHttp", "xmpp")],
    "market_context": ["", "https://example.org/a?b=1&c=2"],
    "status": ["none", "far", "cancelled"],
    "type": ["level", "x-loadControlCapacity"],
    "reason": ["economic", "x-holiday"],
    "report_type": ["usage", "x-other"],
    "reading_type": ["Direct Read", "x-notApplicable"],
    "quality": ["", "Quality Bad - Comm Failure"],
    "services": [(), (parts.NamedInfo(name="EiOpt", info=(parts.Info(key="k", value="v"),)),)],
    (parts.Profile, "name"): ["2.0a", "2.0b"],
    (parts.EventSignal, "name"): ["SIMPLE", "x-own"],
    (parts.Report, "name"): ["", "TELEMETRY_USAGE", "x-own"],
}
NEVER_EMPTY = {"profiles", "signals", "intervals", "payloads", "points", "report_request_ids"}


def anything(hint, name="", owner=None):
    """Values for every field of a record, found from its annotations."""
    if choices := BY_FIELD.get((owner, name), BY_FIELD.get(name)):
        return st.sampled_from(choices)
    if hint in BY_TYPE:
        return BY_TYPE[hint]
    arguments = typing.get_args(hint)
    if typing.get_origin(hint) is tuple:
        least = name in NEVER_EMPTY or owner is m.CreateReport
        return st.lists(anything(arguments[0]), min_size=least, max_size=2).map(tuple)
    if isinstance(hint, types.UnionType):
        return st.one_of([anything(each) for each in arguments if each is not parts.Foreign])
    if dataclasses.is_dataclass(hint) or hasattr(hint, "_fields"):
        fields = {k: v for k, v in typing.get_type_hints(hint).items() if k != "service"}
        return st.builds(hint, **{k: anything(v, k, hint) for k, v in fields.items()})
    return st.from_type(hint)


def is_whole(message):
    return not isinstance(message, m.CreateOpt) or (
        (message.event_id is None) == (message.modification_number is None)
    )


@pytest.mark.parametrize("cls", LAYOUTS, ids=lambda cls: cls.__name__)
def test_any_message_is_valid_and_reads_back_the_same(cls):
    @settings(max_examples=15)
    @given(anything(cls).filter(is_whole))
    def check(message):
        data = encode(message)
        schema().assertValid(etree.fromstring(data))
        assert decode(data) == message

    check()


@given(st.data(), st.integers(2, 4))
def test_intervals_that_are_alike_or_nearly_so_read_back_the_same(data, count):
    def column(*choices):
        alike = st.sampled_from(choices).map(lambda choice: [choice] * count)
        mixed = st.lists(st.sampled_from(choices), min_size=count, max_size=count)
        return data.draw(alike | mixed if data.draw(st.integers(0, 3)) == 0 else alike)

    start = datetime(2026, 3, 5, tzinfo=UTC)
    kinds = (float, lambda n: parts.ReportValue(f"r{n}", n), lambda n: parts.ReportValue("", n))
    rows = zip(column(*kinds), column(1, 1, 2), *(column(0, 1) for _ in range(3)), strict=True)
    intervals = tuple(
        parts.StreamInterval(
            (kind(n),) * width,
            start + timedelta(hours=n) if has_start else None,
            timedelta(minutes=n) if has_duration else None,
            str(n) if has_uid else "",
        )
        for n, (kind, width, has_start, has_duration, has_uid) in enumerate(rows)
    )
    report = parts.Report(specifier_id="s", created_at=start, intervals=intervals)
    message = m.UpdateReport(request_id="", reports=(report,))
    assert decode(encode(message)) == message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "iso-8859-1"])
def test_any_encoding_is_read_and_a_dtd_is_refused_in_it(encoding):
    declaration = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>'
    text = POLL.replace("ven-1", "caf<!-- a comment -->é")
    assert decode((declaration + text).encode(encoding)) == m.Poll(ven_id="café")
    for doctype in ("<!DOCTYPE a>", '<!DOCTYPE a [<!ENTITY e "x">]>', "<!DOCTYPE a [<!ENTITY"):
        assert fault_of((declaration + doctype + text).encode(encoding)) is Fault.DTD


def test_entities_are_neither_fetched_nor_expanded(tmp_path):
    own_file = tmp_path / "entity.txt"
    own_file.write_text("from a file")
    nested = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    for entities in (f'<!ENTITY e9 SYSTEM "{own_file.as_uri()}">', f'<!ENTITY e0 "x">{nested}'):
        data = f"<!DOCTYPE a [{entities}]>{POLL.replace('ven-1', '&e9;')}".encode()
        assert fault_of(data) is Fault.DTD


def test_the_word_doctype_in_a_text_is_no_dtd():
    text = POLL.replace("ven-1", "<![CDATA[<!DOCTYPE a>]]>")
    assert decode(text.encode()) == m.Poll(ven_id="<!DOCTYPE a>")


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"", Fault.MALFORMED),
        (b"{}", Fault.MALFORMED),
        (POLL[:-5].encode(), Fault.MALFORMED),
        (POLL.replace("ven-1", "&e;").encode(), Fault.MALFORMED),
        (b"<html/>", Fault.INVALID),
        (POLL.replace("venID", "vtnID").encode(), Fault.INVALID),
        (f'<venID xmlns="{NAMESPACES["ei"]}">a</venID>'.encode(), Fault.UNSUPPORTED),
        (b"<a>" * 300 + b"</a>" * 300, Fault.TOO_LARGE),
        (b"<a>" + b"<b/>" * 500_000 + b"</a>", Fault.TOO_LARGE),
        (b" " * MAX_BYTES + POLL.encode(), Fault.TOO_LARGE),
    ],
    ids=lambda value: value if isinstance(value, Fault) else "",
)
def test_each_kind_of_fault_is_told_apart(data, fault):
    assert fault_of(data) is fault


def test_a_valid_duration_too_long_to_hold_is_a_decode_error():
    created = m.CreatedPartyRegistration(
        result=parts.Result(), vtn_id="v", poll_period=timedelta(seconds=5)
    )
    assert fault_of(encode(created).replace(b"PT5S", b"P99999999999Y")) is Fault.UNSUPPORTED


def test_text_that_xml_cannot_hold_is_replaced():
    assert decode(encode(m.Poll(ven_id="a\x00\ud800"))) == m.Poll(ven_id="a\ufffd\ufffd")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("P", 0), ("-PT5M", -300), ("+P1DT1S", 86401), ("2W", 1209600), ("P0Y0M0DT1H0M0S", 3600)],
)
def test_the_schemas_odd_durations(text, seconds):
    assert read_duration(text) == timedelta(seconds=seconds)


@pytest.mark.parametrize(
    "text", ["2026-03-05T00:00:00", "2026-03-04T24:00:00Z", "2026-03-05T00:00:00.000000001Z"]
)
def test_the_schemas_odd_times_are_utc(text):
    assert read_time(text) == datetime(2026, 3, 5, tzinfo=UTC)
