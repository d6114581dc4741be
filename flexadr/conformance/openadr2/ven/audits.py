"""What is demanded of every message that a VEN sends."""

from collections.abc import Iterator

from flexadr.conformance import wire
from flexadr.conformance.openadr2.heard import COMMON_AUDITS, Heard, demand
from flexadr.conformance.openadr2.values import NAMESPACE_A
from flexadr.conformance.openadr2.writing import BASE_PATH, service_of
from flexadr.conformance.verdict import Finding
from flexadr.conformance.xml_node import quoted

_BEFORE_AN_ID = ("oadrQueryRegistration", "oadrCreatePartyRegistration")  # rule 402 over 508
_METADATA, _DATA = "oadrRegisterReport/oadrReport", "oadrUpdateReport"


def _misdirected(heard: Heard) -> Iterator[Finding]:
    if isinstance(heard.http, wire.Request) and heard.root and heard.name != "oadrResponse":
        base = BASE_PATH.removesuffix("/2.0b") if heard.root.namespace == NAMESPACE_A else BASE_PATH
        due, went = f"POST {base}/{service_of(heard.name)}", f"{heard.http.method} {heard.http.url}"
        if went != due:
            yield Finding(511, None, f"it went to {quoted(went)}, not {due}")


def _nameless(heard: Heard) -> Iterator[Finding]:
    exempt = not heard.root or heard.root.namespace == NAMESPACE_A or heard.name in _BEFORE_AN_ID
    if not exempt and not heard.message[".//venID"]:
        yield heard.message.breaks(508, "there is no venID")


AUDITS = (
    *COMMON_AUDITS,
    demand("message.path", (511,), "Each message is posted to its service", faults=_misdirected),
    demand("message.ven-id", (508,), "Each message has the venID", faults=_nameless),
    demand(
        "message.registration", (402,), "A registration is whole", "oadrCreatePartyRegistration"
    ),
    demand("message.answers", (35, 42, 48), "Answers to events are well made", "oadrCreatedEvent"),
    demand("message.opts", (200, 206, 208, 209), "Opts are well made", "oadrCreateOpt"),
    demand("message.metadata", (305, 307, 308), "Metadata describes each point once", _METADATA),
    demand("message.metadata-request-id", (311,), "Metadata has the request ID 0", _METADATA),
    demand(
        "message.metadata-periods", (312, 333), "Metadata has its duration and rates", _METADATA
    ),
    demand("message.metadata-names", (331,), "Standard reports have their names", _METADATA),
    demand("message.data", (313, 334), "Data reports have a start and only data", _DATA),
    demand("message.data-times", (314, 315, 316), "Intervals are in order and add up", _DATA),
)
