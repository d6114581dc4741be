"""The tester's schemas agree with the official documents, on good bodies and on spoilt ones."""

import copy
import json

import pytest

from flexadr.conformance.openadr3.message_rules import EVENT_VALUES, REPORT_VALUES
from flexadr.conformance.openadr3.schema import schemas
from flexadr.profiles.openadr3.objects import Version
from tests.support.openadr3_documents import FOLDER, enumerated, faults

pytestmark = pytest.mark.usefixtures("shared_data")

TIME = "2026-03-05T17:00:00Z"
STAMPS = {"id": "a", "createdDateTime": TIME, "modificationDateTime": TIME}
PERIOD = {"start": TIME, "duration": "PT1H", "randomizeStart": "PT1M"}
VALUES = [{"type": "X", "values": [{"x": 1, "y": 2}]}]
INTERVALS = [{"id": 0, "intervalPeriod": PERIOD, "payloads": VALUES}]
OF_EVENTS = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": "X", "units": "KW"}
OF_REPORTS = OF_EVENTS | {"objectType": "REPORT_PAYLOAD_DESCRIPTOR", "readingType": "MEAN"}
ODD_VALUES = (None, "", "x" * 129, -1, 1.5, True, [], {})


def made_up_bodies(version):
    new = version is Version.V3_1
    aim = {"targets": ["a"] if new else VALUES}
    asked = {"payloadType": "X", "aggregate": True, "historical": True, "units": "KW", **aim}
    asked |= {"startInterval": 0, "numIntervals": 1, "frequency": 1, "repeat": 1}
    callback = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": "https://a.example"}
    own = {"clientName": "c", "clientID": "c", "programID": "p"}
    stored = {
        "program": {"programName": "p", "country": "NL", "localPrice": True, "attributes": VALUES}
        | {"programDescriptions": [{"URL": "https://a.example"}], "timeZoneOffset": "PT1H", **aim},
        "event": {"programID": "p", "eventName": "e", "priority": 1, "duration": "PT1H", **aim}
        | {"intervals": INTERVALS, "reportDescriptors": [asked | {"reportIntervals": "INTERVALS"}]}
        | {"payloadDescriptors": [OF_EVENTS | {"currency": "EUR"}]},
        "report": {"eventID": "e", "resources": [{"resourceName": "r", "intervals": []}], **own}
        | {"payloadDescriptors": [OF_REPORTS | {"accuracy": 1.0, "confidence": 100}]},
        "subscription": {"objectOperations": [callback | {"bearerToken": "t"}], **own, **aim},
    }
    bodies = {kind: body | STAMPS | {"objectType": kind.upper()} for kind, body in stored.items()}
    for kind in ("ven", "resource"):
        body = {f"{kind}Name": "n", "venID": "v", "clientID": "c", "attributes": VALUES, **aim}
        tag = f"BL_{kind.upper()}_REQUEST" if new else kind.upper()
        bodies[f"{kind}Request" if new else kind] = body | {"objectType": tag}
    login = {"method": "OAUTH2_BEARER_TOKEN", "username": "u"}
    mqtt = {"URIS": ["mqtts://a.example"], "serialization": "JSON", "authentication": login}
    services = {
        "notifiersResponse": {"WEBHOOK": True, "MQTT": mqtt},
        "notifierTopicsResponse": {"topics": {"UPDATE": "u", "DELETE": "d", "ALL": "a"}},
        "clientCredentialResponse": {"access_token": "t", "token_type": "Bearer", "expires_in": 1},
        "authError": {"error": "invalid_client", "error_description": "no"},
        "problem": {"title": "no", "status": 400, "detail": "no"},
    }
    return bodies | (services if new else {})


def spoilt(body, root=None):
    """The body with each member in turn left out, or replaced by each odd value."""
    root = root or body
    for key in list(body) if isinstance(body, dict) else range(len(body)):
        kept = body[key]
        if isinstance(kept, dict | list):
            yield from spoilt(kept, root)
        for odd in ODD_VALUES if "url" not in str(key).lower() and "//" not in str(kept) else ():
            body[key] = odd
            yield root
        if isinstance(body, dict):
            del body[key]
            yield root
        body[key] = kept


def flaws(body, name, version):
    return list(schemas(version)[name](body, ""))


@pytest.mark.parametrize("version", Version)
def test_every_spoilt_member_is_judged_as_the_documents_judge_it(version):
    verdicts = []
    for name, shared in made_up_bodies(version).items():
        good = json.loads(json.dumps(shared))
        assert faults(good, name, version) == flaws(good, name, version) == []
        for body in spoilt(good):
            ours, theirs = flaws(body, name, version), faults(body, name, version)
            assert bool(ours) == bool(theirs), (name, ours, theirs, copy.deepcopy(body))
            verdicts.append(bool(ours))
    assert min(verdicts.count(True), verdicts.count(False)) > 100


def test_the_user_guides_examples_are_judged_as_the_documents_judge_them():
    verdicts = []
    for path in sorted((FOLDER / "user-guide-examples-3.1.0").glob("*.json")):
        name, body = path.stem.partition("_")[2], json.loads(path.read_bytes())
        body = body[0] if isinstance(body, list) else body
        verdicts.append(bool(flaws(body, name, Version.V3_1)))
        assert verdicts[-1] == bool(faults(body, name)), path.name
    assert (len(verdicts), sum(verdicts)) == (31, 19)


@pytest.mark.parametrize(
    ("file", "ours"),
    [("event-interval-payloads", EVENT_VALUES), ("report-payloads", REPORT_VALUES)],
)
def test_the_payload_types_and_their_ranges_are_the_enumerations(file, ours):
    theirs = enumerated(file)
    assert ours.keys() == theirs.keys()
    for name, items in ((name, each["items"]) for name, each in theirs.items()):
        if items.get("type") in ("number", "integer"):
            for value in (-11, -10, -1, 0, 0.5, 1, 2, 3, 4, 10, 11):
                fits = items.get("minimum", value) <= value <= items.get("maximum", value)
                fits &= items["type"] == "number" or isinstance(value, int)
                assert fits == (not list(ours[name](value, ""))), (name, value)
