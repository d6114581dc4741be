"""The site's opt schedules, and the opts that the VTN has yet to hear, kept in the journal."""

from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

from flexadr.core.clock import Wakeup
from flexadr.core.errors import InputError
from flexadr.core.event import Event, Opt
from flexadr.core.opt import OptSchedule, ResourceOpt, Window
from flexadr.ven.journal import Journal, time_from_us, to_us

MAX_OPTS = 1000
_NOTE = "opts"


@dataclass(frozen=True, slots=True)
class OptCancellation:
    id: str


OptChange: TypeAlias = OptSchedule | ResourceOpt | OptCancellation


class OptBook:
    def __init__(self, journal: Journal, to_send: Wakeup) -> None:
        self._journal, self._to_send = journal, to_send
        stored = journal.note(_NOTE) or {"schedules": [], "unsent": []}
        try:
            schedules = map(_from_json, stored["schedules"])
            self.schedules = [each for each in schedules if isinstance(each, OptSchedule)]
            self.unsent = [_from_json(each) for each in stored["unsent"]]
        except (ValueError, LookupError, TypeError):
            raise journal.unusable("an opt in it is damaged") from None

    def add(self, change: OptChange) -> None:
        """Raises `InputError`, and then nothing has changed."""
        schedules = self.schedules
        if isinstance(change, OptSchedule):  # rule 203
            schedules = [*(each for each in schedules if _scope(each) != _scope(change)), change]
        elif isinstance(change, OptCancellation):  # rule 204
            schedules = [each for each in schedules if each.id != change.id]
        if len(schedules) > MAX_OPTS or len(self.unsent) >= 2 * MAX_OPTS:
            raise InputError(f"a VEN keeps {MAX_OPTS} schedules and {2 * MAX_OPTS} unsent opts")
        self._store(schedules, [*self.unsent, change])
        self._to_send.set()

    def mark_sent(self, change: OptChange) -> None:
        self._store(self.schedules, [each for each in self.unsent if each is not change])

    def send_again(self) -> None:
        """For a VTN that knows nothing of this site. It needs no word of what was cancelled."""
        about_events = [each for each in self.unsent if isinstance(each, ResourceOpt)]
        if self.schedules or self.unsent:
            self._store(self.schedules, [*self.schedules, *about_events])

    def _store(self, schedules: list[OptSchedule], unsent: list[OptChange]) -> None:
        note = {"schedules": [*map(_to_json, schedules)], "unsent": [*map(_to_json, unsent)]}
        self._journal.set_note(_NOTE, note)
        self.schedules, self.unsent = schedules, unsent


def check_resources(
    change: OptSchedule | ResourceOpt, own: tuple[str, ...] | None, event: Event | None
) -> None:
    """Raise `InputError` for an opt outside the site's resources or its event's (rule 206)."""
    if event is not None:
        if not event.response_required:
            raise InputError(f"the event {event.id!r} wants no answer, so takes no opt")
        if event.resource_ids and not (event.group_ids or event.party_ids):
            own = event.resource_ids
    for name in change.resource_ids:
        if own is not None and name not in own:
            raise InputError(f"{name!r} is not one of the resources {', '.join(own):.200}")


def _scope(schedule: OptSchedule) -> object:
    named = frozenset(schedule.resource_ids), frozenset(schedule.device_classes)
    return schedule.opt, schedule.market_context, named


def _to_json(change: OptChange) -> dict[str, Any]:
    stored = asdict(change)
    if isinstance(change, OptSchedule):
        stored["windows"] = [(to_us(start), end and to_us(end)) for start, end in change.windows]
    return stored


def _from_json(stored: dict[str, Any]) -> OptChange:
    if "opt" not in stored:
        return OptCancellation(stored["id"])
    fields = dict(stored)
    for name in ("resource_ids", "device_classes"):
        fields[name] = tuple(stored[name])
    fields["opt"] = Opt(stored["opt"])
    if "windows" not in stored:
        return ResourceOpt(**fields)
    fields["windows"] = tuple(
        Window(time_from_us(start), end and time_from_us(end)) for start, end in stored["windows"]
    )
    return OptSchedule(**fields)
