"""One UFTP message, signed or not. The standard numbers no rules, so its reasons name them."""

import base64
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice, pairwise

from pydantic import TypeAdapter

from flexadr.conformance.verdict import Finding, Inspection
from flexadr.conformance.xml_node import Node, quoted
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, MINUTE, parse_zone
from flexadr.profiles.uftp import codec, signing
from flexadr.profiles.uftp.errors import OffSchemaError, UnreadableError
from flexadr.profiles.uftp.messages import DIRECTIONS, MESSAGE_TYPES
from flexadr.profiles.uftp.scalars import Day, Instant, Length

Findings = Iterator[Finding]

_MAX_LINES = 200
_SIGNATURE_BYTES = 64
_HEADER = ("SenderDomain", "RecipientDomain", "Version", "TimeStamp", "MessageID", "ConversationID")
_DAY, _INSTANT = TypeAdapter[date](Day), TypeAdapter[datetime](Instant)
_LENGTH = TypeAdapter[timedelta](Length)


def inspect_uftp(root: Node, data: bytes) -> Inspection:
    """The schema's verdict is that of the profile's models, which refuse all that it does."""
    if root.name != "SignedMessage" and root.name not in MESSAGE_TYPES:
        unknown = root.breaks(None, f"{quoted(root.name)} is no OpenADR or UFTP message")
        return Inspection(None, None, None, (unknown,))
    account = tuple(line[:300] for line in islice(_account(root), _MAX_LINES))
    try:
        (signing.read_envelope if root.name == "SignedMessage" else codec.decode)(data)
    except UnreadableError as error:
        finding = Finding(None, error.line, str(error).removeprefix(f"line {error.line}: "))
        valid = False if isinstance(error, OffSchemaError) else None
        return Inspection("UFTP", root.name, valid, (finding,), account)
    if root.name == "SignedMessage":
        return _inspect_signed(root)
    return Inspection("UFTP", root.name, True, tuple(islice(_check(root), _MAX_LINES)), account)


def _inspect_signed(envelope: Node) -> Inspection:
    sender, role = envelope.attribute("SenderDomain"), envelope.attribute("SenderRole")
    note = f"signed as {role} {sender}; the signature is not verified"
    payload = base64.b64decode(envelope.attribute("Body"))[_SIGNATURE_BYTES:]
    try:
        inner = Node(codec.parse(payload, codec.MAX_MESSAGE_BYTES, codec.MAX_TAGS))
    except UnreadableError:
        inner = envelope
    if inner.name not in MESSAGE_TYPES:
        empty = envelope.breaks("Invalid Message", "Body is not a signature and then a message")
        return Inspection("UFTP", envelope.name, True, (empty,), (note,))
    inside = inspect_uftp(inner, payload)
    findings = list(inside.findings)
    if inner.attribute("SenderDomain") != sender:
        findings.append(inner.breaks("Invalid Sender", "the envelope names another sender"))
    rejects = inner.attribute("Result") == "Rejected"  # as it must what the wrong role sent it
    if not rejects and DIRECTIONS.get(MESSAGE_TYPES[inner.name], (role,))[0] != role:
        findings.append(inner.breaks("Invalid Message", f"no {role} sends a {inner.name}"))
    account = (f"{note}; lines count within the payload", *inside.account)
    return Inspection("UFTP", inner.name, inside.schema_valid, tuple(findings), account)


def numbers_of(isp: Node) -> range:
    start = int(isp.attribute("Start"))
    return range(start, start + int(isp.attribute("Duration") or 1))


def _check(message: Node) -> Findings:
    if message.attribute("Result") == "Rejected" and not message.attribute("RejectionReason"):
        yield message.breaks("RejectionReason", "a rejection gives its reason")
    lists = [node for node in message.walk() if node.find("ISP")]
    for holder in lists:
        spans = sorted(((numbers_of(i), i) for i in holder.all("ISP")), key=lambda s: s[0].start)
        for (before, _), (numbers, isp) in pairwise(spans):
            if numbers.start < before.stop:
                yield isp.breaks("ISP conflict", f"ISP {numbers.start} is listed twice")
    if message.attribute("ISP-Duration"):
        yield from _check_day(message)
    if message.name == "FlexRequest":
        yield from _check_request(message)
    yield from _check_reference(message)
    for item in message.all("FlexOrderSettlement"):
        price, penalty, net = (
            Decimal(item.attribute(name) or 0) for name in ("Price", "Penalty", "NetSettlement")
        )
        if net != price - penalty:
            yield item.breaks("NetSettlement", f"{net} is not {price} less {penalty}")


def _check_day(message: Node) -> Findings:
    try:
        zone = parse_zone(message.attribute("TimeZone"))
    except InputError:
        yield message.breaks("Time zone rejected", "there is no such time zone")
        return
    length = _LENGTH.validate_python(message.attribute("ISP-Duration"))
    if not MINUTE <= length <= DAY or DAY % length:
        yield message.breaks("ISP duration rejected", "it does not divide a day")
        return
    midnight = datetime.combine(_DAY.validate_python(message.attribute("Period")), time(), zone)
    start = midnight.astimezone(UTC)
    count, isps = ((midnight + DAY).astimezone(UTC) - start) // length, message.all(".//ISP")
    for isp in isps:
        if not 1 <= numbers_of(isp).start < numbers_of(isp).stop <= count + 1:
            yield isp.breaks("ISPs out of bounds", f"the day has ISPs 1 to {count}")
            return
    if message.name == "D-Prognosis" and sum(len(numbers_of(isp)) for isp in isps) < count:
        yield message.breaks("Lacking ISPs", f"a prognosis lists all {count} ISPs")
    if message.attribute("ExpirationDateTime"):
        expiry = _INSTANT.validate_python(message.attribute("ExpirationDateTime"))
        end = start + max(numbers_of(isp)[-1] for isp in isps) * length
        if not _INSTANT.validate_python(message.attribute("TimeStamp")) < expiry <= end:
            wrong = f"it must lie after TimeStamp and by the ISPs' end, {end.isoformat()}"
            yield message.breaks("ExpirationDateTime out of bounds", wrong)


def _check_request(message: Node) -> Findings:
    if not any(isp.attribute("Disposition") == "Requested" for isp in message.all("ISP")):
        yield message.breaks("Lacking Requested Disposition", "no ISP is requested")
    for isp in message.all("ISP"):
        low, high = int(isp.attribute("MinPower")), int(isp.attribute("MaxPower"))
        if low > high:
            yield isp.breaks("Power discrepancy", "MinPower exceeds MaxPower")
        elif low < 0 < high and isp.attribute("Disposition") == "Requested":
            yield isp.breaks("Requested Power discrepancy", "the band has no direction")


def _check_reference(message: Node) -> Findings:
    field = {"FlexOffer": "FlexRequestMessageID", "FlexOrder": "FlexOfferMessageID"}.get(
        message.name
    )
    flag = message.attribute("Unsolicited")
    unsolicited = flag in ("true", "1")
    if (
        field
        and (flag or message.name == "FlexOrder")
        and unsolicited == bool(message.attribute(field))
    ):
        yield message.breaks("Invalid Message", f"{field} is present unless it is unsolicited")


def _account(message: Node) -> Iterator[str]:
    sender, recipient, version, sent, *_ = map(message.attribute, _HEADER)
    if message.name != "SignedMessage":
        yield f"from {sender} to {recipient}, version {version or 'missing'}, sent {sent}"
    for node in message.walk():
        shown = [f"{k!s} {v!s}" for k, v in node.element.items() if k not in (*_HEADER[:4], "Body")]
        yield ("" if node.element is message.element else f"  {node.name}: ") + ", ".join(shown)
