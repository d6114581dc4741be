"""The schemas of both OpenAPI documents, to the letter and under their own names.

The profile's models will not do for a judge: they forgive what real clients get wrong.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

from flexadr.conformance.openadr3 import waivers
from flexadr.conformance.openadr3.shapes import (
    NUMBER,
    TEXT,
    Flaw,
    Shape,
    all_of,
    chosen_by,
    is_number,
    is_whole,
    list_of,
    matching,
    members,
    one_of,
    or_null,
    shown,
    such_that,
    text,
    whole,
)
from flexadr.profiles.openadr3.objects import EVENT_DESCRIPTOR, REPORT_DESCRIPTOR, VERBS, Version
from flexadr.profiles.openadr3.scalars import is_placeholder, read_length, read_time

KINDS = ("program", "event", "report", "subscription", "ven", "resource")
OAUTH_ERRORS = (
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "invalid_scope",
    "unauthorized_client",
    "unsupported_grant_type",
)

_FLAG = such_that(lambda value: isinstance(value, bool), "true or false")
_INT32 = whole(-(2**31), 2**31 - 1)
_NAME, _SECRET, _ANY_TEXT = text(1, 128), text(1, 4096), or_null(TEXT)
_ID = matching("[a-zA-Z0-9_-]{1,128}", "1 to 128 letters, digits, _ or -")
_URI = matching(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]{0,7998}", "an absolute URI")
_OBJECT_TYPE = one_of(*map(str.upper, KINDS))


def is_value(value: Any) -> bool:
    if isinstance(value, dict):
        return is_number(value.get("x")) and is_number(value.get("y"))
    return isinstance(value, str | int | float)


def _time(value: Any, path: str) -> Iterator[Flaw]:
    try:
        read_time(value.replace(" ", "_"))  # the profile would take a space for the T
    except (ValueError, AttributeError):
        yield Flaw(path, f"is {shown(value)}, and must be a time like 2026-03-05T17:00:00Z")


def _start(value: Any, path: str) -> Iterator[Flaw]:
    waiver = waivers.PLACEHOLDER_START if isinstance(value, str) and is_placeholder(value) else None
    return (flaw._replace(waiver=waiver) for flaw in _time(value, path))


def _duration(value: Any, path: str) -> Iterator[Flaw]:
    try:
        read_length(value)
    except (ValueError, TypeError):
        yield Flaw(path, f"is {shown(value)}, and must be a duration like PT15M")


_VALUE = such_that(is_value, "a number, text, a boolean or a point")
_VALUES = list_of(members({"type": _NAME, "values": list_of(_VALUE)}))


def _tagged(tag: str, version: Version) -> Shape:
    def check(value: Any, path: str) -> Iterator[Flaw]:
        if isinstance(value, dict) and "objectType" in value:
            yield from one_of(tag)(value["objectType"], f"{path}.objectType")
        elif isinstance(value, dict) and version is Version.V3_1:
            yield Flaw(f"{path}.objectType", "is missing", waivers.UNTAGGED_DESCRIPTOR)

    return check


def _parts(version: Version) -> dict[str, Shape]:
    new = version is Version.V3_1
    label = or_null(_NAME) if new else _ANY_TEXT
    targets = or_null(list_of(_NAME) if new else _VALUES)
    period = members(
        {} if new else {"start": _start}, start=_start, duration=_duration, randomizeStart=_duration
    )
    typed = {"payloadType": _NAME}
    of_reports = members(
        typed,
        readingType=label,
        units=label,
        accuracy=or_null(NUMBER),
        confidence=or_null(whole(0, 100)),
    )
    counts = dict.fromkeys(("startInterval", "numIntervals", "frequency", "repeat"), _INT32)
    if new:
        counts["reportIntervals"] = one_of("INTERVALS", "SUB_INTERVALS", "OPEN_INTERVALS")
    flags = {"aggregate": _FLAG, "historical": _FLAG}
    return {
        "targets": targets,
        "intervalPeriod": period,
        "interval": members({"id": _INT32, "payloads": _VALUES}, intervalPeriod=period),
        "eventPayloadDescriptor": all_of(
            members(typed, units=label, currency=_ANY_TEXT), _tagged(EVENT_DESCRIPTOR, version)
        ),
        "reportPayloadDescriptor": all_of(of_reports, _tagged(REPORT_DESCRIPTOR, version)),
        "reportDescriptor": members(
            typed, readingType=label, units=label, targets=targets, **flags, **counts
        ),
    }


def _common(version: Version, parts: dict[str, Shape]) -> dict[str, Shape]:
    """What both versions ask of a request."""
    targets, period, intervals = parts["targets"], parts["intervalPeriod"], parts["interval"]
    of_events, of_reports = parts["eventPayloadDescriptor"], parts["reportPayloadDescriptor"]
    either = chosen_by("objectType", {REPORT_DESCRIPTOR: of_reports}, of_events)
    resource = members(
        {"resourceName": _NAME, "intervals": list_of(intervals)}, intervalPeriod=period
    )
    # The two documents that are called 3.0.1 name the operations differently.
    operations = one_of(*dict.fromkeys([*VERBS, *(VERBS.values() if version == "3.0.1" else ())]))
    callback = members(
        {"objects": list_of(_OBJECT_TYPE), "operations": list_of(operations), "callbackUrl": _URI},
        bearerToken=_ANY_TEXT,
    )
    return {
        "program": members(
            {"programName": _NAME},
            intervalPeriod=period,
            programDescriptions=or_null(list_of(members({"URL": _URI}))),
            payloadDescriptors=or_null(list_of(either)),
            targets=targets,
        ),
        "event": members(
            {"programID": _ID},
            eventName=_ANY_TEXT,
            priority=or_null(such_that(lambda n: is_whole(n) and n >= 0, "a whole number from 0")),
            targets=targets,
            reportDescriptors=or_null(list_of(parts["reportDescriptor"])),
            payloadDescriptors=or_null(list_of(of_events)),
            intervalPeriod=period,
            intervals=list_of(intervals),
        ),
        "report": members(
            {"eventID": _ID, "clientName": _NAME, "resources": list_of(resource)},
            reportName=_ANY_TEXT,
            payloadDescriptors=or_null(list_of(of_reports)),
        ),
        "subscription": members(
            {"clientName": _NAME, "objectOperations": list_of(callback)},
            programID=_ID,
            targets=targets,
        ),
        "ven": members({"venName": _NAME}, attributes=or_null(_VALUES)),
        "resource": members({"resourceName": _NAME}, attributes=or_null(_VALUES)),
    }


def _objects_3_0(common: dict[str, Shape], targets: Shape) -> dict[str, Shape]:
    texts = ("programLongName", "retailerName", "retailerLongName", "programType", "country")
    details = dict.fromkeys((*texts, "principalSubdivision"), _ANY_TEXT)
    details |= dict.fromkeys(("bindingEvents", "localPrice"), or_null(_FLAG))
    found: dict[str, Shape] = {}
    own = {
        "program": members({}, timeZoneOffset=_duration, **details),
        "event": members({"intervals": lambda value, path: iter(())}),
        "report": members({"programID": _ID}),
        "subscription": members({"programID": lambda value, path: iter(())}),
        "resource": members({}, venID=_ID, targets=targets),
        "ven": members(
            {}, targets=targets, resources=or_null(list_of(lambda v, p: found["resource"](v, p)))
        ),
    }
    for kind in KINDS:
        times = {"createdDateTime": _time, "modificationDateTime": _time}
        stamps = members({}, id=_ID, objectType=one_of(kind.upper()), **times)
        found[kind] = found[f"{kind}Request"] = all_of(common[kind], own[kind], stamps)
    return found


def _either_tag(kind: str) -> Shape:
    tags = (kind, f"BL_{kind}_REQUEST")

    def check(value: Any, path: str) -> Iterator[Flaw]:
        if isinstance(value, dict):
            tag = value.get("objectType", kind)
            if tag in tags:
                yield Flaw(
                    f"{path}.objectType", "can fit only half of its schema", waivers.VEN_OBJECT_TYPE
                )
            yield from one_of(*tags)(tag, f"{path}.objectType")

    return check


def _objects_3_1(common: dict[str, Shape], targets: Shape) -> dict[str, Shape]:
    own = {
        "program": members({}, attributes=or_null(_VALUES)),
        "event": members({}, duration=_duration),
        "resource": members({"venID": _ID}),
    }
    stamps = members({"id": _ID, "createdDateTime": _time, "modificationDateTime": _time})
    found = {}
    for kind in KINDS:
        tag, body = kind.upper(), all_of(common[kind], own.get(kind, all_of()))
        if kind in ("ven", "resource"):
            of_logic = members({"clientID": _NAME}, targets=targets)
            tagged = members({"objectType": one_of(f"VEN_{tag}_REQUEST", f"BL_{tag}_REQUEST")})
            sender = chosen_by("objectType", {f"BL_{tag}_REQUEST": of_logic}, tagged)
            found[f"{kind}Request"] = all_of(body, sender)
            found[kind] = all_of(body, stamps, of_logic, _either_tag(tag))
        else:
            owner = {"clientID": _NAME} if kind in ("report", "subscription") else {}
            found[f"{kind}Request"] = body
            found[kind] = all_of(body, stamps, members({"objectType": one_of(tag), **owner}))
    return found


def _services() -> dict[str, Shape]:
    scope = text(0, 4096)
    logins = {
        "OAUTH2_BEARER_TOKEN": members({"username": TEXT}),
        "CERTIFICATE": members(dict.fromkeys(("caCert", "clientCert", "clientKey"), TEXT)),
    }
    login = chosen_by("method", logins, members({"method": one_of("ANONYMOUS", *logins)}))
    mqtt = {"URIS": list_of(_URI), "serialization": one_of("JSON"), "authentication": login}
    credentials = {"client_id": _SECRET, "client_secret": _SECRET}
    topics = members({"UPDATE": TEXT, "DELETE": TEXT}, CREATE=TEXT, ALL=TEXT)
    return {
        "clientCredentialRequest": members(
            {"grant_type": one_of("client_credentials"), **credentials}, scope=scope
        ),
        "clientCredentialResponse": members(
            {"access_token": _SECRET, "token_type": one_of("Bearer")},
            expires_in=such_that(is_whole, "a whole number"),
            refresh_token=_SECRET,
            scope=scope,
        ),
        "authError": members(
            {"error": one_of(*OAUTH_ERRORS)},
            error_description=TEXT,
            error_uri=_URI,
        ),
        "authServerInfo": members({"tokenURL": _URI}),
        "problem": members(
            {}, type=_URI, title=TEXT, status=whole(100, 600), detail=TEXT, instance=_URI
        ),
        "notifiersResponse": members({"WEBHOOK": _FLAG}, MQTT=members(mqtt)),
        "notifierTopicsResponse": members({"topics": topics}),
    }


@cache
def schemas(version: Version) -> dict[str, Shape]:
    """By name. 3.0.1 has no schemas for requests; here `eventRequest` is its `event`."""
    parts, new = _parts(version), version is Version.V3_1
    targets = parts["targets"]
    objects = (_objects_3_1 if new else _objects_3_0)(_common(version, parts), targets)
    operation = one_of(*(VERBS if new else VERBS.values()))
    bodies = {kind.upper(): members({"object": objects[kind]}) for kind in KINDS}
    notification = all_of(
        members({"objectType": _OBJECT_TYPE, "operation": operation}, targets=targets),
        chosen_by("objectType", bodies, all_of()),
    )
    return parts | objects | _services() | {"notification": notification}
