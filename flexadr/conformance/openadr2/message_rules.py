"""Every rule that one message can be seen to break, by the message's name."""

import re
from collections.abc import Callable

from flexadr.conformance.openadr2 import report_rules
from flexadr.conformance.openadr2.event_rules import (
    Findings,
    check_device_classes,
    check_distribution,
)
from flexadr.conformance.xml_node import Node, quoted
from flexadr.profiles.openadr2.schema import qualified

_XSI = "{http://www.w3.org/2001/XMLSchema-instance}"
_TIMES = ("date-time", "createdDateTime", "modificationDateTime")
_DURATIONS = ("duration", "startafter", "oadrMinPeriod", "oadrMaxPeriod")
_METHODS = re.compile(r"#(?:rsa|ecdsa)-sha(?:1|256)$")
_FROM_A_VEN = ("oadrPoll", "oadrRequestEvent", "oadrCreatedEvent", "oadrCreateOpt", "oadrCancelOpt")


def check_rules(root: Node, message: Node, profile_a: bool) -> Findings:
    """`root` is the envelope, or the message itself if it has none."""
    yield from _check_spelling(root)
    if not profile_a and not message.attribute(qualified("ei:schemaVersion")):
        bare = " in the ei namespace" if message.attribute("schemaVersion") else ""
        yield message.breaks(509, f"there is no schemaVersion{bare}")
    if not profile_a and message.name in _FROM_A_VEN and not message[".//venID"]:
        yield message.breaks(508, "the venID is missing or empty")
    for signature in root.all("Signature"):
        yield from _check_signature(signature)
    if message.name == "oadrDistributeEvent":
        yield from check_distribution(message, profile_a)
    elif message.name in _CHECKS:
        yield from _CHECKS[message.name](message)


def _check_spelling(root: Node) -> Findings:
    for node in root.walk():
        if node.attribute(f"{_XSI}schemaLocation"):
            yield node.breaks(45, "a message has no schemaLocation")
        if node.name in _TIMES and not node.text.endswith("Z"):
            yield node.breaks(1, f"the time {quoted(node.text)} does not end in Z")
        elif node.name in _DURATIONS and re.search("[.,]", node.text):
            yield node.breaks(1, f"the duration {quoted(node.text)} has decimals")


def _check_signature(signature: Node) -> Findings:
    if not (signature[".//ReplayProtect/timestamp"] and signature[".//ReplayProtect/nonce"]):
        yield signature.breaks(514, "the signature has no ReplayProtect with a time and a nonce")
    for method in signature.all("SignedInfo/SignatureMethod"):
        if not _METHODS.search(method.attribute("Algorithm")):
            yield method.breaks(514, f"{quoted(method.attribute('Algorithm'))} is not allowed")


def _check_answers(message: Node) -> Findings:
    answers = message.all(".//eventResponse")
    top = message.find("eiCreatedEvent/eiResponse") or message
    if not answers and top["responseCode"].startswith("2"):
        yield top.breaks(35, "there is no eventResponse, though no error is reported")
    if answers and top["requestID"]:
        yield top.breaks(42, "beside eventResponses, the top-level requestID is empty")
    for answer in answers:
        if answer["responseCode"] in ("460", "462") and answer["optType"] != "optOut":
            yield answer.breaks(48, f"the code {answer['responseCode']} goes with optOut")


def _check_opt(message: Node) -> Findings:
    if not message["optID"]:
        yield message.breaks(208, "the optID is missing or empty")
    if message.name == "oadrCancelOpt":
        return
    if message.find("qualifiedEventID"):
        for part in message.all("vavailability") + message.all("marketContext"):
            yield part.breaks(206, f"an opt for an event has no {part.name}")
    elif not message.find("vavailability"):
        yield message.breaks(206, "an opt names an event or has a vavailability")
    for part in message.all("vavailability/components/available/properties/*"):
        if part.name in report_rules.EVENT_ONLY:
            yield part.breaks(200, f"availability has no {part.name}")
    yield from check_device_classes(message.find("oadrDeviceClass"), 209)


def _check_registration(message: Node) -> Findings:
    pull = message["oadrHttpPullModel"]
    if message["oadrTransportName"] == "simpleHttp" and not pull:
        yield message.breaks(402, "over HTTP, oadrHttpPullModel must be stated")
    pushed = message["oadrTransportName"] == "simpleHttp" and pull in ("false", "0")
    if pushed and not message["oadrTransportAddress"]:
        yield message.breaks(402, "push needs an oadrTransportAddress")
    if message["registrationID"] and not message["venID"]:
        yield message.breaks(402, "a re-registration carries the venID too")


def _check_registered(message: Node) -> Findings:
    if message["eiResponse/responseCode"].startswith("2"):
        if message["registrationID"] and not message["venID"]:
            yield message.breaks(403, "there is a registrationID but no venID")
        if not message.find("oadrProfiles/oadrProfile"):
            yield message.breaks(403, "no profile is listed")


_CHECKS: dict[str, Callable[[Node], Findings]] = {
    "oadrCreatedEvent": _check_answers,
    "oadrCreateOpt": _check_opt,
    "oadrCancelOpt": _check_opt,
    "oadrCreatePartyRegistration": _check_registration,
    "oadrCreatedPartyRegistration": _check_registered,
    "oadrRegisterReport": report_rules.check_metadata,
    "oadrRegisteredReport": report_rules.check_requests,
    "oadrCreateReport": report_rules.check_requests,
    "oadrUpdateReport": report_rules.check_data,
}
