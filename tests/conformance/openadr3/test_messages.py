"""`conform message` on JSON: what it is, in which version, and what is wrong with it."""

import json

import pytest

from flexadr.conformance.messages import inspect_file, inspect_message
from flexadr.profiles.openadr3.objects import Version
from tests.support.command import flexadr
from tests.support.openadr3_documents import FOLDER, event_json, interval

TIME = "2026-03-05T17:00:00Z"
STAMPS = {"id": "a", "createdDateTime": TIME, "modificationDateTime": TIME}
EVENT = event_json(0.25)
STORED = EVENT | STAMPS | {"objectType": "EVENT"}
VEN = STAMPS | {"objectType": "VEN", "venName": "office", "clientID": "c"}
CALLBACK = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": "http://a.example/"}


def inspect(document, version=None):
    return inspect_message(json.dumps(document).encode(), version)


def report(**payloads):
    resource = {"resourceName": "meter", "intervals": [interval(0, **payloads)]}
    return {"eventID": "e", "clientName": "c", "resources": [resource]}


@pytest.mark.parametrize(
    ("document", "protocol", "message"),
    [
        (EVENT, "3.1.0", "eventRequest"),
        (STORED, "3.1.0", "event"),
        ([STORED, STORED], "3.1.0", "list of event"),
        (EVENT | {"targets": [{"type": "GROUP", "values": ["a"]}]}, "3.0.1", "eventRequest"),
        ({"objectType": "EVENT", "operation": "POST", "object": STORED}, "3.0.1", "notification"),
        ({"objectType": "VEN", "operation": "CREATE", "object": VEN}, "3.1.0", "notification"),
        (report(USAGE=1), "3.1.0", "reportRequest"),
        ({"objectType": "VEN_VEN_REQUEST", "venName": "office"}, "3.1.0", "venRequest"),
        ({"access_token": "hush", "token_type": "Bearer"}, "3.1.0", "clientCredentialResponse"),
        ({"title": "Not Found", "status": 404}, "3.1.0", "problem"),
        ([], "3.1.0", "empty list"),
    ],
)
def test_a_good_body_is_recognised(document, protocol, message):
    found = inspect(document)
    assert (found.protocol, found.message, found.schema_valid) == (protocol, message, True)
    assert found.ok and "hush" not in str(found)


@pytest.mark.parametrize(
    ("document", "rule", "words"),
    [
        (EVENT | {"priority": "1"}, None, "priority"),
        ({"programId": "p", "intervals": []}, None, "programID is missing; is programId"),
        ([STORED, 7], None, "[1] is 7"),
        (VEN | {"objectType": "RESOURCE", "resourceName": "r"}, None, "venID is missing"),
        (event_json(4, type="SIMPLE"), "payloads", "from 0 to 3 for SIMPLE"),
        (event_json([]), "payloads", "must hold a value"),
        (report(DATA_QUALITY="fine"), "payloads", "OK or MISSING"),
        (EVENT | {"duration": "-PT1H"}, "time", "duration is negative"),
        ({"programID": "p", "intervals": [interval(0)]}, "time", "has no intervalPeriod"),
        (EVENT | {"intervalPeriod": {"duration": "PT1H"}}, "time", "has no start"),
        (EVENT | {"reportDescriptors": [{"payloadType": "X", "repeat": -2}]}, "reports", "repeat"),
        ({"clientName": "c", "objectOperations": [CALLBACK]}, "webhooks", "https"),
    ],
)
def test_a_fault_is_named_with_its_place(document, rule, words):
    found = inspect(document)
    [finding] = found.findings
    assert (finding.rule, found.schema_valid) == (rule, rule is not None)
    assert words in finding.text


@pytest.mark.parametrize(
    ("document", "waiver"),
    [
        (VEN, "ven-object-type"),
        (EVENT | {"intervalPeriod": {"start": "0001-01-01"}}, "placeholder-start"),
        (event_json([1, 2]), "packed-values"),
        (event_json(-5, type="DISPATCH_SETPOINT_RELATIVE"), "negative-relative-setpoint"),
        (report(USAGE=[], DATA_QUALITY="MISSING"), "missing-value"),
    ],
)
def test_a_defect_of_the_standard_is_a_named_waiver(document, waiver):
    found = inspect(document)
    assert found.ok and found.account[0].startswith(f"waiver {waiver}:")


def test_a_body_that_only_3_0_1_allows_says_why_and_can_be_held_to_3_1_0():
    untagged = EVENT | {"payloadDescriptors": [{"payloadType": "PRICE"}]}
    assert "since in 3.1.0 payloadDescriptors[0].objectType is" in inspect(untagged).account[0]
    assert inspect(untagged, Version.V3_1).schema_valid is False


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_another_encoding_gives_the_same_verdict(encoding):
    assert inspect_message(f"\r\n {json.dumps(EVENT)}".encode(encoding)).ok


@pytest.mark.parametrize("data", [b'{\n"a": }', b"[" * 100_000, b'{"a": NaN}', b'{"a": 1}', b"[1]"])
def test_what_is_no_message_gets_one_finding(data):
    found = inspect_message(data)
    assert (found.protocol, len(found.findings)) == (None, 1)


def test_a_code_page_is_named_as_the_cause():
    [finding] = inspect_message('{\n"programName": "soir\u00e9e"}'.encode("cp1252")).findings
    assert finding.line == 2 and "not in UTF-8" in finding.text


def test_findings_are_bounded():
    assert len(inspect(EVENT | {"intervals": [{}] * 5000}).findings) == 200


@pytest.mark.usefixtures("shared_data")
def test_each_example_of_the_user_guide_is_recognised():
    paths = sorted((FOLDER / "user-guide-examples-3.1.0").glob("*.json"))
    found = [inspect_file(path).message.removeprefix("list of ") for path in paths]
    assert found == [path.stem.partition("_")[2] for path in paths]


def test_the_command_takes_json_beside_xml(tmp_path):
    (tmp_path / "event.json").write_text(json.dumps(EVENT | {"priority": -1}))
    result = flexadr("conform", "message", tmp_path / "event.json", "--protocol", "3.0", "--json")
    [found] = json.loads(result.stdout)
    assert (result.returncode, found["protocol"], found["schema_valid"]) == (1, "3.0.1", False)
