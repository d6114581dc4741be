"""One OpenADR 2.0 message: its profile, the schema's verdict and the rules that it breaks."""

import re
from copy import deepcopy
from itertools import islice

from flexadr.conformance.openadr2.account import account_of
from flexadr.conformance.openadr2.message_rules import check_rules
from flexadr.conformance.openadr2.values import NAMESPACE_A, NAMESPACE_B
from flexadr.conformance.verdict import Finding, Inspection
from flexadr.conformance.xml_node import Node, quoted
from flexadr.profiles.openadr2 import schema
from flexadr.profiles.openadr2.errors import DecodeError

MAX_FINDINGS = 200
MAX_ACCOUNT_LINES = 200

_REQUESTS = ("CreateOpt", "CancelOpt", "CreatePartyRegistration", "CancelPartyRegistration")
_REPORTING = ("Register", "Registered", "Create", "Created", "Update", "Updated", "Cancel")
MESSAGES_A = {"oadrDistributeEvent", "oadrCreatedEvent", "oadrRequestEvent", "oadrResponse"}
MESSAGES_B = {
    *MESSAGES_A,
    *(f"oadr{name}" for name in _REQUESTS),
    *(f"oadr{verb}Report" for verb in (*_REPORTING, "Canceled")),
    *("oadrCreatedOpt", "oadrCanceledOpt", "oadrPoll", "oadrQueryRegistration"),
    *("oadrCreatedPartyRegistration", "oadrCanceledPartyRegistration", "oadrRequestReregistration"),
}
_DECLARED = re.compile(rb"(?:\xef\xbb\xbf)?<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")


def message_in(root: Node) -> Node:
    return (root.find("oadrSignedObject/*") if root.name == "oadrPayload" else None) or root


def inspect_openadr2(root: Node, data: bytes) -> Inspection:
    notes = []
    if root.name == "iq" and root.children:
        root, notes = root.children[0], ["inside an XMPP stanza"]
    message = message_in(root)
    if not root.name.startswith("oadr") and root.namespace not in schema.NAMESPACES.values():
        unknown = root.breaks(None, f"{quoted(root.name)} is no OpenADR or UFTP message")
        return Inspection(None, None, None, (unknown,))
    profile_a = root.namespace == NAMESPACE_A
    off_schema = _schema_findings(root, profile_a)
    valid, findings = None if profile_a else not off_schema, _with_rules(root, off_schema)
    declared = _DECLARED.match(data[:200])
    if b"\0" in data[:4] or (declared and declared[1].lower() not in (b"utf-8", b"us-ascii")):
        notes.append("not in UTF-8, as it must be when it is sent")
    if not profile_a and message is root:
        notes.append("without the oadrPayload envelope, which it needs when it is sent")
    notes += ["signed; the signature is not verified"] if root.find("Signature") else []
    account = [line[:300] for line in islice(account_of(message), MAX_ACCOUNT_LINES)]
    protocol = "2.0a" if profile_a else "2.0b"
    return Inspection(protocol, message.name, valid, findings, (*notes, *account))


def findings_in(root: Node) -> tuple[Finding, ...]:
    """The schema's first complaint and every broken rule, in the order of their lines."""
    return _with_rules(root, _schema_findings(root, root.namespace == NAMESPACE_A))


def _with_rules(root: Node, off_schema: list[Finding]) -> tuple[Finding, ...]:
    message, profile_a = message_in(root), root.namespace == NAMESPACE_A
    if message.name not in (MESSAGES_A if profile_a else MESSAGES_B):
        part = message.breaks(None, f"{quoted(message.name)} is not a whole message")
        return tuple(off_schema or [part])
    broken = islice(check_rules(root, message, profile_a), MAX_FINDINGS)
    return tuple(sorted([*off_schema, *broken], key=lambda finding: finding.line or 0))


def _schema_findings(root: Node, profile_a: bool) -> list[Finding]:
    element = root.element
    if profile_a:  # its schema is not at hand, but what it admits is a part of what 2.0b's does
        element = deepcopy(element)
        for node in Node(element).walk():
            if node.namespace == NAMESPACE_A:
                node.element.tag = f"{{{NAMESPACE_B}}}{node.name}"
            elif node.name == "components":  # 2.0a lets it hold anything
                node.element.clear(keep_tail=True)
    try:
        schema.validate(element)
    except DecodeError as error:
        text, _, line = str(error).rpartition(", line ")
        if not line.isdecimal():
            text, line = str(error), ""
        if profile_a:
            text = text.replace("2.0b schema", "2.0b schema, of which 2.0a is a part")
        return [Finding(None, int(line) if line else None, text)]
    return []
