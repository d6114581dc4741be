from dataclasses import replace

import pytest
from lxml import etree

from flexadr import InputError, Interval, SignalKind
from flexadr.core.event import EventBaseline
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.distribution import (
    RenderedEvent,
    check_expressible,
    encode_distribution,
)
from flexadr.profiles.openadr2.element_order import put_in_order
from flexadr.profiles.openadr2.errors import DecodeError
from flexadr.profiles.openadr2.events import event_from_wire, event_to_wire
from flexadr.profiles.openadr2.profile_a import encode_a
from flexadr.profiles.openadr2.reception import Deviation, SeenDeviations, receive
from flexadr.profiles.openadr2.schema import parse
from flexadr.profiles.openadr2.targets import normal_uri
from tests.support.made_up_events import NOON, event, minutes
from tests.support.xml_meaning import meaning

BASELINE = EventBaseline(NOON, (Interval(minutes(5), 7.5),) * 2, "kW", "ten days", ("pump",))


def samples(shared_data, profile):
    """Other implementations' valid messages."""
    for path in sorted((shared_data / "openadr2").rglob("*.xml")):
        try:
            received = receive(path.read_bytes(), lenient=True)
        except DecodeError:
            continue
        if received.profile == profile and set(received.deviations) <= {Deviation.NO_ENVELOPE}:
            yield path.read_bytes(), received.message


def test_others_2_0a_messages_are_written_back_with_the_same_meaning(shared_data):
    found = list(samples(shared_data, "2.0a"))
    assert len(found) == 22
    for data, message in found:
        assert meaning(encode_a(message)) == meaning(data)


def test_any_order_of_elements_is_mended_and_a_right_one_is_left(shared_data):
    found = [each for each in samples(shared_data, "2.0b") if b"espi" not in each[0]]
    assert len(found) > 50
    for data, message in found:
        assert not put_in_order(parse(data))
        root = parse(encode(message))
        for parent in list(root.iter()):
            parent[:] = sorted(parent, key=lambda child: child.tag)
        assert receive(etree.tostring(root), lenient=True).message == message


def test_volttrons_schema_version_is_taken_only_when_lenient(shared_data):
    data = (shared_data / "openadr2/volttron/ven_poll.xml").read_bytes()
    assert receive(data, lenient=True).deviations == (Deviation.UNQUALIFIED_VERSION,)
    with pytest.raises(DecodeError, match="lenient setting would take it"):
        receive(data)


def test_lenient_takes_nothing_else():
    data = encode(m.Poll(ven_id="v")).replace(b"ei:venID", b"ei:vtnID")
    with pytest.raises(DecodeError, match="vtnID"):
        receive(data.replace(b"ei:schemaVersion", b"schemaVersion"), lenient=True)
    with pytest.raises(DecodeError, match="has no message oadrPoll"):
        receive(b'<oadrPoll xmlns="http://openadr.org/oadr-2.0a/2012/07"/>')


def test_a_deviation_is_new_once_for_each_peer():
    seen, bare = SeenDeviations(), [Deviation.NO_ENVELOPE]
    assert [seen.new(peer, bare) for peer in "aab"] == [bare, [], bare]


@pytest.mark.parametrize(
    ("made", "lack"),
    [
        (event(kind=SignalKind.PRICE), "exactly one signal"),
        (event(baseline=BASELINE), "no baselines"),
    ],
)
def test_rule_7_what_2_0a_cannot_express_is_refused(made, lack):
    check_expressible(made)
    with pytest.raises(InputError, match=lack):
        check_expressible(made, "2.0a")


@pytest.mark.parametrize("profile", ["2.0a", "2.0b"])
@pytest.mark.parametrize("resources", [(), ("pump",)])
def test_rules_22_and_108_targets_and_a_baseline_survive_the_wire(profile, resources):
    made = event(resource_ids=resources, group_ids=("g",), party_ids=("p",))
    made = replace(made, baseline=BASELINE) if profile == "2.0b" else made
    ids = {"vtn_id": "vtn", "request_id": "r"}
    body = encode_distribution(
        [RenderedEvent(made, profile)], NOON, ven_id="v", result=None, profile=profile, **ids
    )
    whole = m.DistributeEvent(events=(event_to_wire(made, NOON, "v"),), **ids)
    assert body == (encode if profile == "2.0b" else encode_a)(whole)
    [wire] = receive(body).message.events
    assert (event_from_wire(wire), wire.target.ven_ids) == (made, () if resources else ("v",))


def test_rule_108_a_baseline_from_another_implementation_is_read(shared_data):
    file = "openadr2/enernoc-ven-python/2.0b_spec/Sample_oadrDistributeEvent_W_Baseline.xml"
    wire = decode((shared_data / file).read_bytes()).events[0]
    baseline = event_from_wire(replace(wire, signals=event_to_wire(event(), NOON).signals)).baseline
    assert (baseline.start, baseline.resource_ids) == (
        wire.baseline.start,
        wire.baseline.resource_ids,
    )
    assert len(baseline.intervals) == len(wire.baseline.intervals)


def test_rule_512_equivalent_uris_are_equal():
    assert normal_uri("HTTP://Example.ORG:80/a/./b/../%7ec%2f") == "http://example.org/a/~c%2F"
    assert normal_uri("http://example.org") == normal_uri("http://example.org/")
    assert normal_uri("http://example.org/A") != normal_uri("http://example.org/a")
