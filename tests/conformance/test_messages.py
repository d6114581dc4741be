"""`conform message`: other implementations' files, and one broken message for each rule."""

import re
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from flexadr.conformance.messages import inspect_file, inspect_message
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.ven.events import PER_KWH, Addressing, Event, Signal, distribution
from flexadr.conformance.openadr2.vtn import requests
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity, seal
from tests.support.conform_faults import without
from tests.support.outside import REPOSITORY
from tests.support.vtn_rig import NOON

EXAMPLE = REPOSITORY / "examples" / "event.xml"
MINUTE = timedelta(minutes=1)
SIGNALS = (Signal(values=(1, 2)), Signal("ELECTRICITY_PRICE", "price", (0.1,), PER_KWH))


def listing(*events, profile_a=False):
    to = Addressing("vtn", "ven", "urn:x", NOON, profile_a)
    return distribution(events, to, NOON).encode(profile_a).decode()


def written(message):
    return message.encode().decode()


EVENT = listing(Event(signals=SIGNALS, with_options=True))
EVENT_A = listing(Event(signals=(Signal("simple", "delta"),)), profile_a=True)  # rule 69
METADATA = written(w.register_report("v", *(requests.metadata(s, NOON) for s in requests.POINTS)))
REQUEST = written(
    w.create_report("v", w.report_request("r", "s", ["p"], MINUTE, MINUTE, (NOON, MINUTE)))
)
DATA = written(requests.update_report("v", "r", requests.STATUS, NOON, {"p": 1}))
OPT = written(requests.create_opt("v", "o", NOON, devices="Thermostat"))
ANSWER = written(requests.created_event("v", [requests.event_response("e", 0, "optIn")]))
FLEX_REQUEST = """<FlexRequest Version="3.1.0"
SenderDomain="dso.example" RecipientDomain="agr.example"
TimeStamp="2026-03-28T09:00:00Z" MessageID="00000000-0000-4000-8000-000000000001"
ConversationID="00000000-0000-4000-8000-000000000002" ISP-Duration="PT15M" Revision="1"
TimeZone="Europe/Amsterdam" Period="2026-03-29" CongestionPoint="ean.123456789012"
ExpirationDateTime="2026-03-29T12:00:00Z">
<ISP Disposition="Requested" MinPower="-5" MaxPower="0" Start="91"/>
<ISP Disposition="Available" MinPower="-5" MaxPower="5" Start="92"/></FlexRequest>"""
GOOD = [EVENT, EVENT_A, METADATA, REQUEST, DATA, OPT, ANSWER, FLEX_REQUEST]
LENGTH = w.length("xcal:duration", MINUTE)
INTERVAL = without("interval")
STATE = "<oadr:oadrLoadControlState><oadr:oadrCapacity><oadr:oadrCurrent>1</oadr:oadrCurrent>"
STATE += "</oadr:oadrCapacity></oadr:oadrLoadControlState>"
BROKEN = [
    (1, EVENT, "Z<", "<"),
    (7, EVENT_A, ">simple<", ">x-other<"),
    (9, EVENT, r">2\.0<", ">4<"),
    (48, ANSWER, r"(<ei:eventResponse>\D*)200", r"\g<1>460"),
    (70, listing(Event("e"), Event("f")), ">f<", ">e<"),
    (101, EVENT, r"(<ei:eiEventBaseline>.*?<xcal:text>)0", r"\g<1>5"),
    (102, EVENT, r"(<ei:eiEventBaseline>.*?)PT3600S", r"\1PT60S"),
    (104, listing(Event(signals=(Signal("CHARGE_STATE", "multiplier"),))), r">1\.0<", ">1.5<"),
    (111, listing(Event(signals=(Signal(target=w.device_class("Sauna")),))), "Sauna", "Oven"),
    (113, EVENT_A, without("currentValue"), ""),
    (200, OPT, "</xcal:properties>", w.length("ei:x-eiRampUp", MINUTE) + r"\g<0>"),
    (208, OPT, "<ei:optID>o<", "<ei:optID><"),
    (209, OPT, without("endDeviceAsset"), ""),
    (305, METADATA, without("powerReal"), ""),
    (307, METADATA, "</ei:rID>", r"\g<0>" + w.tag("ei:reportSubject", w.ven("v"))),
    (312, METADATA, "PT86400S", "PT60S"),
    (314, DATA, f"({INTERVAL})", lambda m: m[1] + m[1].replace("T12", "T11")),
    (
        315,
        DATA,
        f"({INTERVAL})",
        lambda m: m[1] + m[1].replace("</xcal:dtstart>", "</xcal:dtstart>" + LENGTH),
    ),
    (316, DATA, f"(?<=<ei:interval>){without('dtstart')}", ""),
    (317, REQUEST, r"(granularity>\D*)60", r"\g<1>120"),
    (321, REQUEST, "</ei:rID>", r"\g<0>" + w.KILOWATTS),
    (
        334,
        DATA,
        f"({INTERVAL})",
        lambda m: m[1] + m[1].replace("</oadr:oadrPayloadRes", STATE + "</oadr:oadrPayloadRes"),
    ),
    ("ISPs out of bounds", FLEX_REQUEST, 'Start="92"', 'Start="93"'),  # the clocks go forward
    ("ISP conflict", FLEX_REQUEST, 'Start="91"', 'Start="91" Duration="2"'),
    ("Power discrepancy", FLEX_REQUEST, 'MaxPower="0"', 'MaxPower="-9"'),
    ("Requested Power discrepancy", FLEX_REQUEST, 'MaxPower="0"', 'MaxPower="9"'),
    ("Lacking Requested Disposition", FLEX_REQUEST, "Requested", "Available"),
    ("ExpirationDateTime out of bounds", FLEX_REQUEST, "29T12", "30T12"),
    ("ISP duration rejected", FLEX_REQUEST, "PT15M", "PT7M"),
]


@pytest.mark.parametrize("message", GOOD, ids=range(len(GOOD)))
def test_a_good_message_has_no_finding(message):
    assert inspect_message(message.encode()).findings == ()


@pytest.mark.parametrize(("rule", "message", "old", "new"), BROKEN, ids=[str(b[0]) for b in BROKEN])
def test_a_broken_rule_is_found_and_no_other(rule, message, old, new):
    inspection = inspect_message(re.sub(old, new, message, count=1).encode())
    assert {finding.rule for finding in inspection.findings} == {rule}


def test_findings_have_their_lines_and_the_account_tells_the_event():
    inspection = inspect_file(EXAMPLE)
    assert [(each.rule, each.line) for each in inspection.findings] == [(105, 23), (104, 30)]
    assert (inspection.protocol, inspection.schema_valid) == ("2.0b", True)
    assert "  ELECTRICITY_PRICE price: 0.42" in inspection.account


def test_the_schemas_complaint_has_its_line_in_either_profile():
    for message, valid in ((EVENT, False), (EVENT_A, None)):
        inspection = inspect_message(
            message.replace("<ei:eventStatus>far", "\n\n<ei:eventStatus>?").encode()
        )
        assert inspection.schema_valid is valid
        assert [(each.rule, each.line) for each in inspection.findings] == [(None, 4)]


def test_a_signed_uftp_message_is_opened_and_its_sender_compared():
    signed = seal(FLEX_REQUEST.encode(), Identity.generate("other.example", Role.AGR))
    inspection = inspect_message(signed)
    assert inspection.message == "FlexRequest"
    assert [each.rule for each in inspection.findings] == ["Invalid Sender", "Invalid Message"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"\x89PNG", "malformed"),
        (b"<html/>", "no OpenADR or UFTP message"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DTD"),
        (b"<a>" * 300 + b"</a>" * 300, "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_message_gets_a_finding(data, words):
    inspection = inspect_message(data)
    assert (inspection.protocol, inspection.ok) == (None, False)
    assert words in inspection.findings[0].text


ODD = ["", "-1", "NaN", "9" * 30, "P9999Y", "-PT1S", "9999-12-31T23:59:59Z", "0001-01-01T00:00:00Z"]


@given(
    st.sampled_from(GOOD),
    st.lists(st.tuples(st.integers(0), st.sampled_from([None, *ODD])), max_size=6),
)
def test_a_damaged_message_gets_a_verdict_all_the_same(message, damage):
    root = etree.fromstring(message.encode())
    for index, text in damage:
        nodes = list(root.iter())
        node = nodes[index % len(nodes)]
        if text is None and node is not root:
            node.getparent().remove(node)
        elif node.keys():
            node.set(node.keys()[index % len(node.keys())], text or "")
        else:
            node.text = text
    inspection = inspect_message(etree.tostring(root))
    assert inspection.schema_valid is not False or inspection.findings


def test_the_schema_verdicts_agree_with_those_recorded_for_other_implementations(shared_data):
    folder, checked = shared_data / "openadr2", 0
    for section in (folder / "SOURCES.md").read_text().split("\n## ")[1:]:
        rows = re.findall(
            r"^\| (\S+) \| \S+ \| (oadr\w+) \| (2\.0.)[^|]*\| (\w+)", section, re.MULTILINE
        )
        for name, message, profile, verdict in rows:
            inspection = inspect_file(folder / section.split()[0] / name)
            complains = any(finding.rule is None for finding in inspection.findings)
            assert (inspection.protocol, inspection.message) == (profile, message), name
            assert complains == (verdict != "valid"), name
            assert inspection.schema_valid == (None if profile == "2.0a" else not complains), name
            checked += 1
    assert checked > 100


def test_the_java_librarys_uftp_examples(shared_data):
    for folder, valid in (("plain", False), ("serializer", True)):
        found = list(map(inspect_file, (shared_data / "uftp" / "examples" / folder).glob("*.xml")))
        assert {(each.protocol, each.schema_valid) for each in found} == {("UFTP", valid)}
