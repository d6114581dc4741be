import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexadr.profiles.openadr3 import codec, extension, payloads
from flexadr.profiles.openadr3 import objects as o
from flexadr.profiles.openadr3.errors import CannotCrossError, ProblemError
from flexadr.profiles.openadr3.incoming import event_to_core
from flexadr.profiles.openadr3.report_reading import FORECAST_TYPES, read_report
from tests.support.made_up_events import NOON
from tests.support.openadr3_documents import enumerated, event_json, faults, interval, stamp

OLD, NEW = o.Version.V3_0, o.Version.V3_1
STAMPS = {"id": "x", "createdDateTime": stamp(0), "modificationDateTime": stamp(0)}
AIMS = [{"type": "GROUP", "values": ["a", 7]}, {"type": "odd:type", "values": ["b"]}]
PRIVATE = [{"type": "x-ours", "values": [1, 1.0, True, "1", {"x": 1, "y": 0.5}, 2**70]}]
HOOK = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": "https://a.example/x?y=1"}
REPORT = {
    "eventID": "e",
    "clientName": "c",
    "resources": [{"resourceName": "r", "intervals": [{"id": -4, "payloads": PRIVATE}]}],
}
ASKS = {"payloadType": "USAGE", "repeat": 1, "units": None}
WRITTEN = [
    (NEW, o.Program, {"programName": "n", "attributes": PRIVATE, "targets": ["GROUP:a", "b"]}),
    (NEW, o.WireEvent, event_json([1, 2], duration="P9999Y0M0DT0H0M0S", priority=None)),
    (
        NEW,
        o.WireEvent,
        event_json(intervals=[{"id": 9, "payloads": PRIVATE}], reportDescriptors=[ASKS]),
    ),
    (NEW, o.WireEvent, event_json(intervalPeriod={"start": "2026-03-05T13:00:00.000+01:00"})),
    (NEW, o.Report, REPORT),
    (NEW, o.Subscription, {"clientName": "c", "objectOperations": [HOOK | {"bearerToken": "t"}]}),
    (NEW, o.VenObject, {"venName": "v", "clientID": "c", "targets": ["t"], "attributes": PRIVATE}),
    (NEW, o.Resource, {"resourceName": "r", "venID": "v", "clientID": "c"}),
    (OLD, o.Program, {"programName": "n", "country": "NL", "retailerName": None, "targets": AIMS}),
    (OLD, o.Program, {"programName": "n", "timeZoneOffset": "-PT8H", "localPrice": False}),
    (
        OLD,
        o.WireEvent,
        event_json(1, targets=AIMS, reportDescriptors=[ASKS | {"targets": AIMS[1:]}]),
    ),
    (
        OLD,
        o.WireEvent,
        event_json(
            step="P9999Y", intervals=[interval(0, {"start": stamp(0), "duration": "PT1H"}, PRICE=1)]
        ),
    ),
    (OLD, o.Report, REPORT | {"programID": "p"}),
    (OLD, o.Subscription, {"clientName": "c", "programID": "p", "objectOperations": [HOOK]}),
    (OLD, o.VenObject, {"venName": "v", "resources": [{"resourceName": "r", "targets": AIMS}]}),
    (OLD, o.Resource, {"resourceName": "r", "targets": []}),
]


def stored(model, document, version):
    request = codec.read_request(model, document, version).stamped("x", NOON, NOON)
    return codec.from_stored(model, codec.to_stored(request))


@pytest.mark.parametrize(("version", "model", "document"), WRITTEN)
def test_what_is_written_reads_back_unchanged_with_all_four_stamps(version, model, document):
    back = codec.write_object(stored(model, document | {"id": "not mine"}, version), version)
    expected = document | STAMPS | {"objectType": model.kind}
    assert json.dumps(back, sort_keys=True) == json.dumps(expected, sort_keys=True)


@pytest.mark.parametrize(("version", "model", "document"), WRITTEN)
@pytest.mark.parametrize("to", o.Version)
def test_each_object_fits_the_official_schema_of_both_versions(
    shared_data, version, model, document, to
):
    owned = stored(model, document, version).model_copy(update={"client_id": "c"})
    if model in (o.Report, o.Subscription, o.Resource):
        owned = owned.model_copy(update={"ven_id" if model is o.Resource else "program_id": "p"})
    found = faults(codec.write_object(owned, to), model.kind.lower(), to)
    # No ven or resource can fit 3.1.0, which wants two values of objectType at once.
    assert [each for each in found if "is not one of ['BL_" not in each] == []


def test_the_user_guides_examples_are_accepted_or_refused_with_the_field_named(shared_data):
    models = {kind.lower(): model for kind, model in o.MODELS.items()}
    refused, paths = {}, sorted((shared_data / "openadr3/user-guide-examples-3.1.0").iterdir())
    for path in paths:
        number, name = path.stem.split("_")
        document = codec.parse_json(path.read_bytes())
        try:
            if name == "reportDescriptor":
                codec.read_part(o.ReportDescriptor, document)
            elif not name.endswith("Request"):
                codec.read_object(
                    models[name], document[0] if isinstance(document, list) else document, NEW
                )
            else:
                found = stored(models[name.removesuffix("Request")], document, NEW)
                {"EVENT": lambda e: event_to_core(e, NOON), "REPORT": read_report}.get(
                    found.kind, id
                )(found)
        except ProblemError as error:
            refused[number] = str(error).partition(":")[0]
    assert len(paths) == 31
    stamped_with_a_time_only = dict.fromkeys(
        ("7.2-2", "7.2-4", "8.13-5", "8.13-7"), "createdDateTime"
    )
    assert refused == stamped_with_a_time_only | {"7.7-1": "reportDescriptors.0.payloadType"}


@pytest.mark.parametrize(
    ("version", "model", "document", "field"),
    [
        (NEW, o.WireEvent, {}, "programID: is missing"),
        (NEW, o.WireEvent, {"programID": "a\n"}, "programID"),
        (NEW, o.WireEvent, event_json(priority="1"), "priority"),
        (NEW, o.WireEvent, event_json(priority=True), "priority"),
        (NEW, o.WireEvent, event_json(step="15m"), "intervalPeriod.duration"),
        (
            NEW,
            o.WireEvent,
            event_json(intervalPeriod={"start": "2026-03-05T12:00:00"}),
            "intervalPeriod.start",
        ),
        (NEW, o.WireEvent, event_json(None), "intervals.0.payloads.0.values.0"),
        (NEW, o.WireEvent, event_json(float("inf")), "intervals.0.payloads.0.values.0"),
        (NEW, o.WireEvent, event_json(*[1] * 10_001), "intervals"),
        (NEW, o.WireEvent, event_json(targets=AIMS), "targets.0"),
        (OLD, o.WireEvent, event_json(1, targets=["a"]), "targets.0"),
        (OLD, o.WireEvent, event_json(1, targets=[{"type": "GROUP", "values": []}]), "targets"),
        (OLD, o.WireEvent, event_json(), "intervals"),
        (OLD, o.WireEvent, event_json(1, intervalPeriod={}), "intervalPeriod.start"),
        (OLD, o.Report, REPORT, "programID"),
        (OLD, o.Program, {"programName": "n", "localPrice": "no"}, "localPrice"),
        (NEW, o.Program, {"programName": "n\0"}, "programName"),
        (NEW, o.VenObject, {"venName": "v", "objectType": "BL_VEN_REQUEST"}, "clientID"),
        (NEW, o.Resource, {"resourceName": "r"}, "venID"),
    ],
)
def test_a_refusal_names_the_field(version, model, document, field):
    with pytest.raises(ProblemError, match=f"^{field}") as raised:
        codec.read_request(model, document, version)
    assert raised.value.body()["status"] == 400


@pytest.mark.parametrize(
    "body", [b"", b"NaN", b"[" * 100_000, b'"\\ud800"', b"\xff", b" " * 2**23], ids=len
)
def test_what_is_not_json_is_a_problem(body):
    with pytest.raises(ProblemError, match="the body is"):
        codec.parse_json(body)


def test_a_client_cannot_name_the_owner_of_its_report():
    claimed = REPORT | {"clientID": "other", "client_id": "other"}
    assert codec.read_request(o.Report, claimed, NEW).client_id is None


def test_the_versions_see_each_others_members():
    old = stored(
        o.Program, {"programName": "n", "principalSubdivision": "CO", "targets": AIMS}, OLD
    )
    new = codec.write_object(old, NEW)
    assert new["attributes"] == [{"type": "PRINCIPAL_SUBDIVISION", "values": ["CO"]}]
    assert new["targets"] == ["GROUP:a", "GROUP:7", "odd:type:b"]
    assert codec.write_object(stored(o.Program, new, NEW), OLD)["principalSubdivision"] == "CO"
    with pytest.raises(CannotCrossError, match="programID"):
        codec.write_object(stored(*WRITTEN[5][1:], NEW), OLD)


@pytest.mark.parametrize("version", o.Version)
def test_a_vens_copy_shows_nobody_elses_targets(version):
    asks = [ASKS | {"targets": AIMS}, ASKS | {"targets": AIMS[1:]}]
    event = stored(o.WireEvent, event_json(1, targets=AIMS, reportDescriptors=asks), OLD)
    shown = codec.write_object(event.showing_only({"GROUP:7"}), version)
    own = ["GROUP:7"] if version is NEW else [{"type": "GROUP", "values": [7]}]
    assert shown["targets"] == own
    assert [each["targets"] for each in shown["reportDescriptors"]] == [own]
    assert "odd" not in json.dumps(shown)


def test_operations_named_by_http_verb_are_understood():
    document = {"clientName": "c", "objectOperations": [HOOK | {"operations": ["POST"]}]}
    (hook,) = stored(o.Subscription, document, NEW).object_operations
    assert [hook.covers("EVENT", each) for each in ("CREATE", "UPDATE")] == [True, False]


def test_every_standard_name_is_spelt_as_in_the_enumerations(shared_data):
    in_events = {*payloads.STANDARD_TYPES.values(), *payloads.SUBSCRIPTIONS, *payloads.ALERT_LEVELS}
    assert in_events <= enumerated("event-interval-payloads").keys()
    asked = {d.payload_type for d in extension.telemetry_request("p", NOON).report_descriptors}
    standard = {name for name in asked | FORECAST_TYPES.keys() if not name.startswith("X_")}
    assert standard <= enumerated("report-payloads").keys()
    for unit in ("kW", "kWh", "kvar", "kVAh", "V", "A", "thm", "celsius", "fahrenheit"):
        assert f"'{payloads.unit_to_wire(unit)}'" in str(enumerated("units"))


ODD = st.sampled_from([
    None, True, -1, 2**31, 1e308, 10**400, "", "x", [], {}, [[]], [{}], [0.5, 0.5], "-PT1H", "PT0S",
    "P9999Y", "P200Y", "PT0.000001S", "PT1S", "P1M", "0001-01-01", "9999-12-31T23:59:59-23:00",
    "0001-01-01T00:00:01+20:00", "2200-12-31T23:59:59Z",
])  # fmt: skip


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@settings(max_examples=20)
@given(st.data())
def test_no_document_raises_anything_but_a_problem(data):
    period = {"start": stamp(0), "duration": "PT1H", "randomizeStart": "PT1M"}
    intervals = [interval(0, period, PRICE=[1, 2]), interval(1, period, GHG=3)]
    full = [
        (NEW, o.WireEvent, event_json(duration="P1D", intervals=intervals, intervalPeriod=period)),
        (NEW, o.Report, REPORT | {"resources": [{"resourceName": "r", "intervals": intervals}]}),
    ]
    for version, model, original in WRITTEN + full * 8:
        document = json.loads(json.dumps(original))
        holder, key = data.draw(st.sampled_from(list(places(document))))
        holder[key] = data.draw(ODD)
        try:
            found = stored(model, document, version)
            assert codec.write_object(found, version)["id"] == "x"
            {"EVENT": lambda e: event_to_core(e, NOON), "REPORT": read_report}.get(found.kind, id)(
                found
            )
            codec.write_object(found, OLD if version is NEW else NEW)
        except (ProblemError, CannotCrossError):
            continue
