"""What the utility's events mean for the sites. No I/O and no clock."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from random import Random

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.signal import INFORMING_KINDS, Interval, Signal, SignalKind
from flexadr.core.times import HOUR, MINUTE, floor_time
from flexadr.relay.settings import QUARTER
from flexadr.ven.timeline import Entry, Timeline

_TARGETS = {SignalKind.DISPATCH, SignalKind.SETPOINT}
# These say the same to a site of any size, as an amount in kW or kWh does not.
_LEVELS = {
    SignalKind.SIMPLE,
    SignalKind.DISPATCH_LEVEL,
    SignalKind.DISPATCH_MULTIPLIER,
    SignalKind.CHARGE_STATE_MULTIPLIER,
    SignalKind.CONTROL_CAPACITY,
    SignalKind.CONTROL_LEVEL_OFFSET,
    SignalKind.CONTROL_SETPOINT,
    SignalKind.CONTROL_PERCENT_OFFSET,
}
_LONGEST_PIECE = 4 * HOUR  # the longest hold that a flexibility map states


class CannotRelayError(InputError):
    """The message is the reason for opting out."""


@dataclass(frozen=True, slots=True)
class Ask:
    """A dispatch or setpoint of one value, between whole minutes. An `end` of None is open."""

    kind: SignalKind
    power_kw: float
    start: datetime
    end: datetime | None

    def gaps(
        self, covered: Iterable[tuple[datetime, datetime]], since: datetime, horizon: datetime
    ) -> Iterator[tuple[datetime, datetime]]:
        """The windows that start before `horizon` and are yet to be shared out.

        A setpoint is cut at each quarter of an hour, since the baseline changes there.
        """
        start, taken = max(self.start, since), sorted(covered, reverse=True)
        while start < min(self.end or horizon, horizon):
            if taken and taken[-1][0] <= start:
                start = max(start, taken.pop()[1])
                continue
            longest = QUARTER if self.kind is SignalKind.SETPOINT else _LONGEST_PIECE
            end = floor_time(start, QUARTER) + longest
            end = min(end, self.end or end, taken[-1][0] if taken else end)
            yield start, end
            start = end


def check_relayable(event: Event) -> None:
    """Raises `CannotRelayError`."""
    for signal in event.signals:
        if signal.kind not in _TARGETS | INFORMING_KINDS | _LEVELS:
            raise CannotRelayError(f"a {signal.key[:60]!r} signal cannot be divided among sites")
    targets = _targets(event)
    if len(targets) > 1:
        raise CannotRelayError("it has more than one dispatch or setpoint")
    for signal in targets:
        if signal.unit != "kW":
            unit = f"is in {signal.unit[:20]}" if signal.unit else "has no unit"
            raise CannotRelayError(f"its {signal.kind} {unit}, and only real power is shared")
        if signal.device_classes:
            raise CannotRelayError(f"its {signal.kind} is for some device classes only")


def asks_for_action(event: Event) -> bool:
    """Whether it does more than inform."""
    return not event.test and any(
        signal.kind not in INFORMING_KINDS
        and (signal.kind is not SignalKind.SIMPLE or any(each.value for each in signal.intervals))
        for signal in event.signals
    )


def passed_down(event: Event) -> list[Event]:
    """The event that every site gets, if any. A level beside an exact target only restates it."""
    kinds = INFORMING_KINDS if _targets(event) else INFORMING_KINDS | _LEVELS
    signals = tuple(signal for signal in event.signals if signal.kind in kinds)
    if not signals:
        return []
    # The utility's names and its baseline are those of the relay, and fit no single site.
    bare = replace(event, resource_ids=(), group_ids=(), party_ids=(), baseline=None)
    return [replace(bare, id="", version=0, modified_at=None, signals=signals)]


def asks_of(entries: Iterable[Entry]) -> dict[str, list[Ask]]:
    """By event, the power asked, as if all were accepted. Of overlapping ones, one wins."""
    kinds, rivals = {}, []
    for entry in entries:
        for signal in () if entry.event.test else _targets(entry.event):
            kinds[entry.event.id] = signal.kind
            alike = replace(entry.event, signals=(replace(signal, kind=SignalKind.DISPATCH),))
            rivals.append(replace(entry, accepted=alike, stop=None))
    found: dict[str, list[Ask]] = defaultdict(list)
    for span in Timeline(rivals, Random()).resolved():
        start, end = floor_time(span.start, MINUTE), span.end and floor_time(span.end, MINUTE)
        own = found[span.event_id]
        if own and (own[-1].end, own[-1].power_kw) == (start, span.value):
            own[-1] = replace(own[-1], end=end)
        elif start != end:
            own.append(Ask(kinds[span.event_id], span.value, start, end))
    return found


def course_of(asks: Iterable[Ask], start: datetime, end: datetime) -> list[Interval]:
    """What is asked from `start` to `end`. Empty unless something is asked all that time."""
    course = []
    for ask in asks:
        if ask.start <= start < (until := min(end, ask.end or end)):
            course.append(Interval(until - start, ask.power_kw))
            start = until
    return course if start == end else []


def _targets(event: Event) -> list[Signal]:
    return [signal for signal in event.signals if signal.kind in _TARGETS]
