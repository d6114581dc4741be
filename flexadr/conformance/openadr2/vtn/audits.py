"""What is demanded of every message that a VTN sends, the events found there among them."""

from flexadr.conformance.openadr2.heard import COMMON_AUDITS, demand

_EVENT, _SIGNAL = "*/oadrEvent", "*/.//eiEventSignal"
_REQUEST = "*/oadrReportRequest"

AUDITS = (
    *COMMON_AUDITS,
    demand("message.registration", (403,), "A registration names a profile", "*/oadrProfiles"),
    demand("message.request-id", (41,), "A distribution has a requestID of its own", _EVENT),
    demand("message.event-ids", (70, 107), "Event and signal IDs are unique", _EVENT),
    demand("message.event-order", (3, 15), "Active events come first, by priority", _EVENT),
    demand("message.event-created", (115,), "A message's events share a createdDateTime", _EVENT),
    demand("message.event-status", (13,), "Only an event with a ramp-up is near", _EVENT),
    demand("message.event-target", (63,), "A target names one VEN at most", _EVENT),
    demand("message.notification", (105,), "Each event has an x-eiNotification", _EVENT),
    demand("message.interval-uids", (2, 101), "Intervals are numbered from 0", _SIGNAL),
    demand("message.interval-lengths", (8, 102), "Intervals add up to the whole", _SIGNAL),
    demand("message.interval-starts", (103,), "No interval has a dtstart", _SIGNAL),
    demand("message.interval-payloads", (100,), "Each interval holds one number", _SIGNAL),
    demand("message.signal-units", (104,), "Standard signals have their types and units", _SIGNAL),
    demand("message.simple", (7, 9, 116), "SIMPLE is a level from 0 to 3", _SIGNAL),
    demand("message.current-value", (14, 29, 113), "currentValue fits the status", _SIGNAL),
    demand("message.signal-target", (111,), "A signal targets only device classes", _SIGNAL),
    demand("message.request-periods", (317, 324), "Report requests have sound periods", _REQUEST),
    demand("message.request-content", (321, 338), "Report requests hold nothing extra", _REQUEST),
    demand("message.request-ids", (322,), "Report requests have different IDs", _REQUEST),
    demand(
        "message.metadata",
        (305, 307, 308, 311, 312, 331),
        "Report metadata is complete",
        "oadrRegisterReport",
    ),
)
