"""What every reply and notification of a VTN must be like."""

from flexadr.conformance import wire
from flexadr.conformance.audit import Audit
from flexadr.conformance.openadr3.heard import JSON_TYPE, Heard, schema_audit, unless
from flexadr.conformance.openadr3.schema import KINDS

_SERVICES = ("authServerInfo", "notifiersResponse", "notifierTopicsResponse")


def _problem_status(heard: Heard) -> str:
    stated = heard.document.get("status")
    return "" if stated == heard.reply.status else f"HTTP {heard.reply.status} says {stated!s:.20}"


def _media_type(heard: Heard) -> str:
    sent = wire.media_type(heard.request if heard.schema == "notification" else heard.reply)
    allowed = (JSON_TYPE, "application/problem+json") if heard.schema == "problem" else (JSON_TYPE,)
    return "" if sent in allowed else f"it is sent as {sent[:80] or 'nothing'}"


def _server_error(heard: Heard) -> str:
    return f"HTTP {heard.reply.status}" if heard.reply.status >= 500 else ""


AUDITS: list[Audit[Heard]] = [
    *(schema_audit(f"message.{k}", f"Each {k} fits the schema", k, k) for k in KINDS),
    schema_audit(
        "message.notification", "Each notification fits the schema", "notification", "notification"
    ),
    schema_audit(
        "message.token",
        "Each reply of the token endpoint fits the schema",
        "token",
        "clientCredentialResponse",
        "authError",
    ),
    schema_audit(
        "message.services",
        "The issuer, notifiers and topics fit the schema",
        "such reply",
        *_SERVICES,
    ),
    schema_audit("message.problem", "Each refusal has a problem body", "refusal", "problem"),
    Audit(
        "message.problem-status",
        ("errors",),
        "A problem's status is the reply's",
        unless(_problem_status),
        lambda h: h.schema == "problem" and isinstance(h.document, dict) and "status" in h.document,
        "problem with a status",
    ),
    Audit(
        "message.media-type",
        ("objects",),
        "Each body is sent as JSON",
        unless(_media_type),
        lambda heard: heard.schema,
    ),
    Audit(
        "message.no-5xx",
        ("errors",),
        "No request ends in a server error",
        unless(_server_error),
        lambda heard: heard.schema != "notification" and heard.reply.status != 501,
    ),
]
