"""CPU time of the 2.0b codec beside openleadr's, on the same made-up messages in the same run."""

import time
from collections.abc import Callable
from datetime import UTC, datetime

from openleadr.messaging import create_message, parse_message, validate_xml_schema

from flexadr import Event, Interval, Point, Reading, Signal, SignalKind
from flexadr.core.times import MINUTE
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.distribution import RenderedEvent, encode_distribution
from flexadr.profiles.openadr2.events import event_from_wire
from flexadr.profiles.openadr2.messages import Poll, UpdateReport
from flexadr.profiles.openadr2.metadata import points_from_metadata, points_to_metadata
from flexadr.profiles.openadr2.parts import Result
from flexadr.profiles.openadr2.readings import readings_from_report, readings_to_report

NOW = datetime.now(UTC).replace(microsecond=0)
STEP = 15 * MINUTE


def best_ms(work: Callable[[], object]) -> float:
    """The least CPU time per call, over five rounds of a tenth of a second."""
    work()
    rounds = []
    for _ in range(5):
        began, calls = time.process_time(), 0
        while (spent := time.process_time() - began) < 0.1:
            work()
            calls += 1
        rounds.append(1000 * spent / calls)
    return min(rounds)


def openleadr_reads(data: bytes) -> tuple[str, dict]:
    validate_xml_schema(data)
    return parse_message(data)


def main() -> None:
    prices = tuple(Interval(STEP, n / 100) for n in range(96))
    event = Event("prices", NOW, (Signal(SignalKind.PRICE, prices, "EUR/kWh"),))
    rendered = RenderedEvent(event)

    def distribute(rendered: RenderedEvent) -> bytes:
        ids = {"ven_id": "ven", "vtn_id": "vtn", "request_id": "1"}
        return encode_distribution([rendered], NOW, result=Result(), **ids)

    meter = Point("meter", "kW", STEP)
    offered = {"meter": points_from_metadata(points_to_metadata([meter], NOW))[0]}
    readings = [Reading("meter", NOW + n * STEP, n / 7, "kW", STEP) for n in range(96)]
    reports = (readings_to_report(readings, {"meter": meter}, "1", NOW),)
    report = encode(UpdateReport(request_id="1", reports=reports, ven_id="ven"))
    poll, distribution = encode(Poll(ven_id="ven")), distribute(rendered)
    message_type, fields = openleadr_reads(distribution)
    for interval in fields["events"][0]["event_signals"][0]["intervals"]:
        interval["dtstart"] = NOW + interval["uid"] * STEP  # openleadr cannot do without

    cases = {
        "read a poll": (lambda: decode(poll), lambda: openleadr_reads(poll)),
        "read a 96-value report": (
            lambda: readings_from_report(decode(report).reports[0], offered),
            lambda: openleadr_reads(report),
        ),
        "read a 96-interval event": (
            lambda: event_from_wire(decode(distribution).events[0]),
            lambda: openleadr_reads(distribution),
        ),
        "write it for the first VEN": (
            lambda: distribute(RenderedEvent(event)),
            lambda: create_message(message_type, **fields),
        ),
        "write it for each further VEN": (
            lambda: distribute(rendered),
            lambda: create_message(message_type, **fields),
        ),
    }
    print(f"{'':32}{'flexadr ms':>12}{'openleadr ms':>14}{'ratio':>8}")
    for name, (ours, theirs) in cases.items():
        our_ms, their_ms = best_ms(ours), best_ms(theirs)
        print(f"{name:32}{our_ms:12.3f}{their_ms:14.3f}{their_ms / our_ms:8.1f}")


if __name__ == "__main__":
    main()
