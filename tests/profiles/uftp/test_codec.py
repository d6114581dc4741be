import copy
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from lxml import etree

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.codec import MAX_MESSAGE_BYTES, MAX_TAGS, decode, encode
from flexadr.profiles.uftp.errors import OffSchemaError, UnreadableError, UnsupportedError
from flexadr.profiles.uftp.signing import read_envelope
from tests.support.uftp_samples import Samples, changed, schema_accepts

VERSIONS = [m.V3_0, m.V3_1]
ODD_WORDS = """
    0 1 -1 +7 007 1.0 1. .5 0.001 0.010 1.01 1.23456 1.23450 1e3 1_0 NaN \u0663 true True
    9223372036854775807 9223372036854775808 x AGR CRO Accepted Disputed Requested kWh
    2026-02-29 2028-02-29Z 2026-03-05+14:01 0000-01-01 12026-01-01 2026-3-5 20260305
    2026-03-05T24:00:00Z 2026-03-05T24:00:01Z 2026-03-05T10:00:60Z 2026-03-05T10:00Z
    2026-03-05T10:00:00.123456789-05:30 2026-03-05T10:00:00 2026-03-05t10:00:00z
    P PT P1DT PT900S -PT15M P1M PT1.5M PT0.5S PT1.S P1W UTC Asia/Tokyo Europe/X eur
    ean.123 ean.123456789012 ea1.2026-01.a:b ea1.2026-01.ab A.example a-.example a.b
    localhost a.example:443 e1234567890123456 E123 3.0 4.0.0
"""
ODD_VALUES = ["", " ", *ODD_WORDS.split()]
# One for each way in which two of the schema's simple types differ.
TELLING_VALUES = ["", "x", "0", "-1", "1.01", "0.001", "0.00001", "9223372036854775808", "CRO"]


def mutations(root, done):
    """Change `root` in one way at a time, yielding what was done. `done` skips repeats."""
    for node in list(root.iter()):
        for name, value in node.items():
            # The first attribute of each name tries every value, and the rest a few.
            padded = [f" {value}", f"{value}\n", value.upper(), value[:-1]]
            odd_values = TELLING_VALUES if name in done else padded + ODD_VALUES
            done.add(name)
            for odd in odd_values:
                node.set(name, odd)
                yield f"{node.tag} {name}={odd!r}"
            del node.attrib[name]
            yield f"{node.tag} without {name}"
            node.set(name, value)
        for name in ("Colour", "Unsolicited", "ServiceType", "Result", "Duration", "{urn:x}Start"):
            if name not in node.attrib:
                node.set(name, "1")
                yield f"{node.tag} with {name}"
                del node.attrib[name]
        for text in (" ", "words"):
            node.text = text
            yield f"{node.tag} holding {text!r}"
        node.text = None
        yield from rearrangements(node)


def rearrangements(node):
    children = list(node)
    strangers = [etree.Element("ISP"), etree.Element("{urn:x}ISP"), etree.Comment("note")]
    arrangements = [children[::-1], *([*children, each] for each in strangers)]
    for child in children:
        arrangements.append([*children, copy.deepcopy(child)])
        arrangements.append([other for other in children if other.tag != child.tag])
    for arrangement in arrangements:
        node[:] = arrangement
        yield f"{node.tag} with children {[each.tag for each in arrangement]}"
    node[:] = children


@pytest.mark.parametrize("version", VERSIONS)
def test_we_refuse_what_the_schema_refuses_and_little_else(shared_data, version):
    disagreements, verdicts, done = [], [], set()
    for message in Samples(version).every_type():
        root = etree.fromstring(encode(message))
        for change in mutations(root, done):
            xml = etree.tostring(root)
            valid = schema_accepts(shared_data, xml, version)
            verdicts.append(valid)
            try:
                read = decode(xml)
            except OffSchemaError:
                agreed = not valid
            except UnsupportedError as error:
                known = ("no UTC offset", "64 bits", "years 2 to", "not supported", "limit of 1e")
                agreed = any(cause in str(error) for cause in known)
            else:
                # libxml2 refuses padding that the standard tells it to collapse.
                valid = valid or schema_accepts(shared_data, unpadded_times(xml), version)
                agreed = valid and schema_accepts(shared_data, encode(read), version)
            if not agreed:
                disagreements.append((message.tag(), change, valid))
    assert disagreements == []
    assert min(verdicts.count(True), verdicts.count(False)) > 1000


def unpadded_times(xml):
    root = etree.fromstring(xml)
    for node in root.iter("*"):
        for name, value in node.items():
            if name.endswith(("Period", "PeriodStart", "PeriodEnd", "Stamp", "Time", "-Duration")):
                node.set(name, value.strip())
    return etree.tostring(root)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_type_validates_and_reads_back(shared_data, version):
    messages = Samples(version).every_type()
    declared = {
        element.get("name")
        for path in (shared_data / "uftp" / "xsd" / version).iterdir()
        for element in etree.parse(path).getroot().findall("{*}element")
    }
    assert {message.tag() for message in messages} == declared - {"SignedMessage"}
    for message in messages:
        assert schema_accepts(shared_data, encode(message), version), message.tag()
        assert decode(encode(message)) == message


def test_the_java_librarys_examples(shared_data):
    examples = shared_data / "uftp" / "examples"
    valid, invalid = (sorted((examples / name).iterdir()) for name in ("serializer", "plain"))
    assert (len(valid), len(invalid)) == (10, 4)
    for path in valid:
        if path.name.startswith("Signed"):
            assert read_envelope(path.read_bytes()).sender_role in ("AGR", "DSO")
        else:
            assert path.name.startswith(decode(path.read_bytes()).tag() + ".")
    for path in invalid:
        with pytest.raises(OffSchemaError, match="Version is missing"):
            decode(path.read_bytes())


def test_an_ean_may_have_18_digits(shared_data):
    xml = encode(changed(Samples().metering, ean="E871685900012636543"))
    assert schema_accepts(shared_data, xml, "3.1.0-ean18")
    assert decode(xml).ean == "E871685900012636543"


def test_padding_is_trimmed():
    xml = encode(Samples().order).replace(b'"o-1"', b'" o-1 "').replace(b'"12.55"', b'" 12.55 "')
    assert (decode(xml).order_reference, decode(xml).price) == ("o-1", Decimal("12.55"))


def test_a_time_needs_an_offset():
    with pytest.raises(UnsupportedError, match="TimeStamp has no UTC offset"):
        decode(encode(Samples().test).replace(b":00Z", b":00"))


@pytest.mark.parametrize(
    ("price", "written"),
    [("7", "7.00"), ("7.5000", "7.50"), ("1E+2", "100.00"), ("0.125", "0.125")],
)
def test_a_price_has_two_decimals_where_they_suffice(price, written):
    assert f'Price="{written}"'.encode() in encode(changed(Samples().order, price=Decimal(price)))


def test_threads_may_decode_together():
    messages = Samples().every_type() * 8
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda each: decode(encode(each)), messages)) == messages


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        (b'<!DOCTYPE a [<!ENTITY e "x">]><TestMessage Version="&e;"/>', "document type"),
        ('<!DOCTYPE a [<!ENTITY e "x">]><a/>'.encode("utf-16"), "UTF-8"),
        (b'<?xml version="1.0" encoding="UTF-7"?><a/>', "UTF-8"),
        (b'<TestMessage Version="\xe9"/>', "well-formed"),
        (b"<FlexOffer>" * 5000 + b"</FlexOffer>" * 5000, "depth"),
        (b"<a>" + b"<a/>" * MAX_TAGS + b"</a>", "tags"),
        (b" " * (MAX_MESSAGE_BYTES + 1), "bytes"),
        (b"", "well-formed"),
        (b'<TestMessage xmlns="urn:x"/>', "not a UFTP message"),
    ],
    ids=range(9),
)
def test_unsafe_documents_are_refused(xml, cause):
    with pytest.raises(UnreadableError, match=cause):
        decode(xml)


def test_a_fault_is_named_with_its_line():
    xml = encode(Samples().order).replace(b'<ISP Start="73"', b'\n<ISP Start="0"')
    with pytest.raises(OffSchemaError, match="line 3: ISP: Start should be greater"):
        decode(xml)
