"""What the peer sent, and what is demanded of every message, whoever sends it."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from flexadr.conformance import wire
from flexadr.conformance.audit import Audit
from flexadr.conformance.case import FailError, expect
from flexadr.conformance.openadr2.inspection import findings_in, message_in
from flexadr.conformance.openadr2.values import NAMESPACE_A
from flexadr.conformance.verdict import Finding
from flexadr.conformance.xml_node import Node, quoted
from flexadr.profiles.openadr2 import schema
from flexadr.profiles.openadr2.errors import DecodeError

REPLIES = {
    "oadrQueryRegistration": "oadrCreatedPartyRegistration",
    "oadrCreatePartyRegistration": "oadrCreatedPartyRegistration",
    "oadrCancelPartyRegistration": "oadrCanceledPartyRegistration",
    "oadrRequestEvent": "oadrDistributeEvent",
    "oadrRegisterReport": "oadrRegisteredReport",
    "oadrCreateReport": "oadrCreatedReport",
    "oadrCancelReport": "oadrCanceledReport",
    "oadrUpdateReport": "oadrUpdatedReport",
    "oadrCreateOpt": "oadrCreatedOpt",
    "oadrCancelOpt": "oadrCanceledOpt",
}
CLIENT_ERRORS = range(400, 500)


def reply_to(name: str) -> str:
    return REPLIES.get(name, "oadrResponse")


def code_of(message: Node) -> int:
    """The top-level response code; 0 if there is none."""
    code = message["eiResponse/responseCode"] or message["eiCreatedEvent/eiResponse/responseCode"]
    return int(code) if code.isdecimal() and len(code) == 3 else 0


def outcome_of(message: Node) -> str:
    why = message[".//responseDescription"]
    code = f" with code {code_of(message)}" if code_of(message) else ""
    return f"{message.name}{code}{f' ({why[:200]!r})' if why else ''}"


def expect_code(message: Node, codes: Collection[int], to_what: str) -> None:
    wanted = "4xx" if codes == CLIENT_ERRORS else " or ".join(map(str, codes))
    got = f"{to_what} got {outcome_of(message)}, where {wanted} was due"
    expect(code_of(message) in codes, got)


def expect_echo(message: Node, request_id: str) -> None:
    echo = message["eiResponse/requestID"]
    wrong = f"{message.name} echoes the requestID {quoted(echo)}, not {quoted(request_id)}"
    expect(echo == request_id, wrong)


@dataclass(frozen=True)
class Heard:
    """A body from the peer, with the HTTP around it. `root` is None if it could not be parsed."""

    http: wire.Request | wire.Reply
    root: Node | None
    findings: tuple[Finding, ...]
    signature_due: bool = False

    @classmethod
    def read(cls, http: wire.Request | wire.Reply) -> "Heard":
        try:
            root = Node(schema.parse(wire.content(http)))
        except DecodeError as error:
            return cls(http, None, (Finding(None, None, str(error)),))
        return cls(http, root, findings_in(root))

    @cached_property
    def message(self) -> Node:
        if self.root is None:
            raise FailError(f"the body is no message: {self.findings[0].text}")
        return message_in(self.root)

    @property
    def name(self) -> str:
        return "a body" if self.root is None else self.message.name


def demand(
    case_id: str,
    rules: tuple[int, ...],
    title: str,
    path: str = "",
    faults: Callable[[Heard], Iterator[Finding]] | None = None,
) -> Audit[Heard]:
    """On each message that `path` finds, such as `*/oadrEvent`. By default, its rules hold."""
    name, _, inside = path.partition("/")

    def applies(heard: Heard) -> object:
        if not heard.name.startswith("oadr"):  # what is no message must not pass for want of faults
            return faults is _off_schema
        return not path or (name in ("*", heard.name) and heard.message.find(inside or "."))

    def broken(heard: Heard) -> Iterator[Finding]:
        return (finding for finding in heard.findings if finding.rule in rules)

    subject = path.rpartition("/")[2] or "message"
    return Audit(case_id, rules, title, faults or broken, applies, subject)


def _off_schema(heard: Heard) -> Iterator[Finding]:
    return (finding for finding in heard.findings if finding.rule is None)


def _bare(heard: Heard) -> Iterator[Finding]:
    if heard.root and heard.root.name != "oadrPayload" and heard.root.namespace != NAMESPACE_A:
        yield heard.root.breaks(None, "the oadrPayload envelope is missing")


def _bad_headers(heard: Heard) -> Iterator[Finding]:
    headers = heard.http.headers
    if (media := wire.media_type(heard.http)) != "application/xml":
        yield Finding(53, None, f"the Content-Type is {quoted(media)}, not application/xml")
    if "content-length" not in headers or "transfer-encoding" in headers:
        yield Finding(53, None, "the body is chunked, or has no Content-Length")
    if isinstance(heard.http, wire.Request) and "host" not in headers:
        yield Finding(53, None, "there is no Host header")


COMMON_AUDITS = (
    demand("message.schema", (33, 46), "The schema admits each message", faults=_off_schema),
    demand("message.envelope", (509,), "Each 2.0b message is in an oadrPayload", faults=_bare),
    demand("message.headers", (53,), "The HTTP headers are complete", faults=_bad_headers),
    demand("message.schema-version", (509,), "Each 2.0b message has its schemaVersion"),
    demand("message.no-schema-location", (45,), "No message has a schemaLocation"),
    demand("message.times", (1,), "Times end in Z and durations are whole"),
    replace(
        demand("message.signature", (514,), "Each signature is valid and fresh"),
        applies=lambda heard: heard.signature_due,
        subject="signed message",
    ),
)
