"""One OpenADR 3 body. JSON names neither its kind nor its version, so both are worked out."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from flexadr.conformance.openadr3.message_rules import MAX_FLAWS, flaws_in
from flexadr.conformance.openadr3.schema import KINDS
from flexadr.conformance.openadr3.shapes import Flaw, Json, objects_in, shown
from flexadr.conformance.openadr3.waivers import UNTAGGED_DESCRIPTOR
from flexadr.conformance.verdict import Finding, Inspection
from flexadr.conformance.wire import MAX_BODY_BYTES
from flexadr.profiles.openadr3.codec import parse_json
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import EVENT_DESCRIPTOR, REPORT_DESCRIPTOR, Version

# The first kind that has one of its members in the body, in any letter case.
_TELLTALES = {
    "notification": "operation object",
    "subscription": "objectOperations",
    "ven": "venName",
    "report": "eventID reportName resources",
    "resource": "resourceName venID",
    "program": "programName",
    "event": "eventName intervals reportDescriptors programID",
    "reportPayloadDescriptor": "accuracy confidence",
    "eventPayloadDescriptor": "currency",
    "reportDescriptor": "payloadType",
    "clientCredentialRequest": "grant_type client_secret",
    "clientCredentialResponse": "access_token token_type",
    "authServerInfo": "tokenURL",
    "authError": "error",
    "notifiersResponse": "WEBHOOK MQTT",
    "notifierTopicsResponse": "topics",
    "problem": "title status detail",
}
_TAGS = {
    **{kind.upper(): kind for kind in KINDS},
    **{f"{by}_{k.upper()}_REQUEST": k for by in ("BL", "VEN") for k in ("ven", "resource")},
    EVENT_DESCRIPTOR: "eventPayloadDescriptor",
    REPORT_DESCRIPTOR: "reportPayloadDescriptor",
}
_MARKS = (("utf-32", b"\xff\xfe\0\0"), ("utf-16", b"\xff\xfe"), ("utf-16", b"\xfe\xff"))
_JSON = re.compile(rb"[\xef\xbb\xbf\xff\xfe\0\s]*[{\[]")


def is_json(data: bytes) -> bool:
    return _JSON.match(data) is not None


def inspect_openadr3(data: bytes, version: Version | None = None) -> Inspection:
    """Without a `version`, it is judged by the one that it fits best, and on a tie by 3.1.0."""
    utf8, notes = _as_utf8(data), []
    if utf8 != data:
        notes.append("not in UTF-8, as it must be when it is sent")
    try:
        document = parse_json(utf8, MAX_BODY_BYTES)
    except ProblemError as error:
        line = re.search(r"line (\d+) column \d+$", str(error))
        text = str(error)
        if error.status == 400 and utf8.decode(errors="ignore").encode() != utf8:
            text = "the body is not in UTF-8, as JSON must be; save it so"
        finding = Finding(None, int(line[1]) if line else None, text)
        return Inspection(None, None, False if error.status == 400 else None, (finding,))
    if document == []:
        return Inspection((version or Version.V3_1).value, "empty list", True)
    listed = isinstance(document, list)
    first = document[0] if listed else document
    if not (name := _schema_of(first)):
        return Inspection(None, None, None, (Finding(None, None, "it is no OpenADR 3 message"),))
    judged = {
        each: [_to_the_letter(flaw) for flaw in flaws_in(document, name, each, listed=listed)]
        for each in ([version] if version else [Version.V3_1, Version.V3_0])
    }
    best = min(judged, key=lambda each: len(_off_schema(judged[each])))
    if version is None and _is_newer(first):
        best = Version.V3_1
    if version is None and best is Version.V3_0:
        notes.append(f"read as 3.0.1, since in 3.1.0 {_off_schema(judged[Version.V3_1])[0]}")
    flaws = judged[best]
    notes += [f"waiver {flaw.waiver.name}: {flaw.finding()}" for flaw in flaws if flaw.waiver]
    account = (line for each in (document if listed else [document]) for line in _account(each))
    return Inspection(
        best.value,
        f"list of {name}" if listed else name,
        not _off_schema(flaws),
        tuple(flaw.finding() for flaw in flaws if not flaw.waiver),
        (*notes, *islice(account, MAX_FLAWS)),
    )


def _as_utf8(data: bytes) -> bytes:
    for encoding, mark in _MARKS:
        if data.startswith(mark) and len(data) <= MAX_BODY_BYTES:
            with suppress(UnicodeError):
                return data.decode(encoding).encode()
    return data


def _to_the_letter(flaw: Flaw) -> Flaw:
    """A live peer may follow the User Guide in this, but the schema's verdict is plain."""
    return flaw._replace(waiver=None) if flaw.waiver is UNTAGGED_DESCRIPTOR else flaw


def _off_schema(flaws: list[Flaw]) -> list[Finding]:
    return [flaw.finding() for flaw in flaws if not flaw.waiver and not flaw.rule]


def _schema_of(body: Any) -> str:
    if not isinstance(body, dict):
        return ""
    names = {name.lower() for name in body}
    told = [kind for kind, own in _TELLTALES.items() if names & set(own.lower().split())]
    if "notification" in told:
        return "notification"
    kind = _TAGS.get(str(body.get("objectType")), told[0] if told else "")
    is_stamped = names & {"id", "createddatetime", "modificationdatetime"}
    return f"{kind}Request" if kind in KINDS and not is_stamped else kind


def _is_newer(body: Json) -> bool:
    """Whether it has a member that only 3.1.0 knows, and 3.0.1 would pass over."""
    inner = body["object"] if isinstance(body.get("object"), dict) else body
    asked = objects_in(inner, "reportDescriptors")
    return bool({"clientID", "duration"} & inner.keys()) or any(
        "reportIntervals" in each for each in asked
    )


def _account(body: Any) -> Iterator[str]:
    if not isinstance(body, dict):
        return
    names = ["operation", "id", "programName", "eventName", "reportName", "venName"]
    names += ("resourceName", "clientName", "programID", "eventID", "targets", "intervalPeriod")
    if said := [f"{name} {shown(body[name])}" for name in names if body.get(name) is not None]:
        yield ", ".join(said)
    values: dict[str, list[Any]] = {}
    for holder in (body, *objects_in(body, "resources")):
        for interval in objects_in(holder, "intervals"):
            for payload in objects_in(interval, "payloads"):
                if isinstance(payload.get("values"), list):
                    values.setdefault(shown(payload.get("type")), []).extend(payload["values"])
    for name, listed in values.items():
        yield f"  {name}: {shown(listed[:40])}"
    for asked in objects_in(body, "reportDescriptors"):
        yield f"  asks for {shown(asked.get('payloadType'))}"
    yield from _account(body.get("object"))
