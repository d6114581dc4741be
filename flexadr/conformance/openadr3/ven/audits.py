"""What every request of a VEN must be like."""

import re
from urllib.parse import parse_qsl

from flexadr.conformance import wire
from flexadr.conformance.audit import Audit
from flexadr.conformance.openadr3.heard import FORM_TYPE, JSON_TYPE, Heard, schema_audit, unless
from flexadr.conformance.openadr3.ven.store import paging_fault, route_of
from flexadr.conformance.openadr3.writing import base_path
from flexadr.profiles.openadr3.objects import Version

_FILTERS = {
    "program": "targets",
    "event": "programID targets active",
    "report": "programID eventID clientName",
    "subscription": "programID clientName objects",
    "ven": "venName targets",
    "resource": "resourceName venID targets",
}
_FILTERS_3_0 = {
    kind: re.sub("active|venID", "", names).replace("targets", "targetType targetValues")
    for kind, names in (_FILTERS | {"subscription": "programID clientName objects targets"}).items()
}
_SERVICES = re.compile("auth/server|notifiers(/mqtt/topics/.+)?")


def _path(heard: Heard) -> str:
    return heard.request.url.partition("?")[0].removeprefix(base_path(heard.version)).strip("/")


def _query(heard: Heard) -> dict[str, str]:
    return dict(parse_qsl(heard.request.url.partition("?")[2], keep_blank_values=True))


def _asks_for_token(heard: Heard) -> bool:
    return _path(heard) == "auth/token"


def _token_request(heard: Heard) -> str:
    request = heard.request
    form = dict(parse_qsl(request.body.decode(errors="replace")))
    if request.method != "POST" or wire.media_type(request) != FORM_TYPE:
        return f"it is no POST of {FORM_TYPE}"
    if form.get("grant_type") != "client_credentials":
        return "grant_type is not client_credentials"
    by_basic = request.headers.get("authorization", "").lower().startswith("basic ")
    return "" if by_basic or {"client_id", "client_secret"} <= {*form} else "it has no credentials"


def _bearer(heard: Heard) -> str:
    fits = re.fullmatch(r"(?i:bearer) \S+", heard.request.headers["authorization"])
    return "" if fits else "Authorization is not of the form `Bearer TOKEN`"


def _secret_in_url(heard: Heard) -> str:
    named = [name for name in _query(heard) if re.search("secret|token", name, re.IGNORECASE)]
    return f"the URL holds {named[0][:40]!r}" if named else ""


def _operation(heard: Heard) -> str:
    path, status = _path(heard), heard.reply.status
    if route_of(path, heard.version):
        return {403: "that is for business logic", 405: "there is no such method"}.get(status, "")
    # A client may look for a 3.1.0 service before it knows the VTN's version.
    return "" if path == "auth/token" or _SERVICES.fullmatch(path) else "there is no such path"


def _lists(heard: Heard) -> bool:
    route = route_of(_path(heard), heard.version)
    return heard.request.method == "GET" and route is not None and not route.id


def _filters(heard: Heard) -> str:
    route, query = route_of(_path(heard), heard.version), _query(heard)
    names = (
        (_FILTERS if heard.version is Version.V3_1 else _FILTERS_3_0)[route.kind] if route else ""
    )
    unknown = query.keys() - {"skip", "limit", *names.split()}
    return (
        f"{heard.version} has no filter {min(unknown)[:40]!r}" if unknown else paging_fault(query)
    )


def _grants(heard: Heard) -> str:
    body = heard.document if isinstance(heard.document, dict) else {}
    as_logic = str(body.get("objectType")).startswith("BL_") or body.get("targets")
    return "only business logic grants targets, or sends a BL_ request" if as_logic else ""


def _is_report(heard: Heard) -> bool:
    return heard.schema == "reportRequest"


AUDITS: list[Audit[Heard]] = [
    Audit(
        "auth.token-request",
        ("authentication",),
        "A token is asked for with client credentials in a form",
        unless(_token_request),
        _asks_for_token,
        "token request",
    ),
    Audit(
        "auth.bearer",
        ("authentication",),
        "The token is sent as a bearer token",
        unless(_bearer),
        lambda heard: "authorization" in heard.request.headers and not _asks_for_token(heard),
        "token",
    ),
    Audit("auth.clean-urls", ("authentication",), "No URL holds a secret", unless(_secret_in_url)),
    Audit("message.operations", ("objects",), "Only a VEN's operations", unless(_operation)),
    Audit("message.queries", ("paging",), "Queries are valid", unless(_filters), _lists, "query"),
    Audit(
        "message.media-type",
        ("objects",),
        "Objects are sent as application/json",
        unless(lambda heard: "" if wire.media_type(heard.request) == JSON_TYPE else "it is not"),
        lambda heard: heard.schema,
        "object",
    ),
    *(
        schema_audit(f"message.{kind}", f"Each {kind} fits the schema", kind, f"{kind}Request")
        for kind in ("ven", "resource", "subscription", "report")
    ),
    Audit(
        "message.no-grants",
        ("privacy",),
        "The VEN grants itself no targets",
        unless(_grants),
        lambda h: h.version is Version.V3_1 and h.schema in ("venRequest", "resourceRequest"),
        "3.1.0 ven or resource",
    ),
    Audit(
        "message.report-ids",
        ("reports",),
        "Each report names its event, and in 3.0.1 its program",
        unless(lambda heard: "it names another" if heard.reply.status == 409 else ""),
        _is_report,
        "report",
    ),
    Audit(
        "message.values",
        ("payloads",),
        "Reported values fit the enumerations",
        lambda heard: (flaw.finding() for flaw in heard.flaws if flaw.rule and not flaw.waiver),
        lambda heard: _is_report(heard) and heard.version is Version.V3_1,
        "3.1.0 report",
    ),
]
