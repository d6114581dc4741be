"""EiEvent: hands each distribution to the agenda, and tells the VTN what was decided."""

import logging
from dataclasses import dataclass, replace

from flexadr.core.event import Event, EventStatus, Opt
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.events import event_from_wire
from flexadr.profiles.openadr2.messages import CreatedEvent, DistributeEvent
from flexadr.profiles.openadr2.parts import EventResponse, Result, Target, WireEvent
from flexadr.ven.agenda import Agenda
from flexadr.ven.openadr2.channel import Channel
from flexadr.ven.timeline import MAX_EVENTS
from flexadr.ven.transport import LinkError

log = logging.getLogger("flexadr.ven")


@dataclass(slots=True)
class _Question:
    """An event that wants an answer. None is journalled: a restart asks for the events again."""

    event_id: str
    version: int
    refusal: ApplicationError | None
    told: Opt | None = None


class EventAnswers:
    def __init__(self, channel: Channel, agenda: Agenda) -> None:
        self._channel, self._agenda = channel, agenda
        self._questions: list[_Question] = []
        self._request_id = ""
        self._logged: set[tuple[str, int]] = set()

    @property
    def deciding(self) -> bool:
        return any(self._opt(question) is None for question in self._questions)

    def take(self, distribution: DistributeEvent, *, afresh: bool) -> None:
        events: list[Event] = []
        refusals: dict[str, ApplicationError] = {}
        for place, wire in enumerate(distribution.events):
            try:
                events.append(self._translate(wire, place))
            except ApplicationError as error:  # rule 19
                if wire.status != EventStatus.CANCELLED:  # left out of the list, it stops anyway
                    refusals[wire.event_id] = error
        for event_id in self._agenda.receive(events, afresh=afresh):
            refusals[event_id] = ApplicationError(
                Code.OUT_OF_SEQUENCE, "a later version has been received"
            )
        versions = {wire.event_id: wire.modification_number for wire in distribution.events}
        refused = {(event_id, versions[event_id]) for event_id in refusals}
        for event_id, _ in sorted(refused - self._logged):
            log.warning("refusing event %r: %s", event_id, refusals[event_id])
        self._logged, self._request_id = refused, distribution.request_id
        self._questions = [  # rules 12 and 62
            _Question(wire.event_id, wire.modification_number, refusals.get(wire.event_id))
            for wire in distribution.events
            if wire.response_required
        ]

    async def refuse(self, distribution: DistributeEvent, code: Code, reason: str) -> None:
        """Turn down a whole distribution (rules 21 and 35)."""
        log.warning("ignoring a list of events: %s", reason)
        result = Result(code=code, description=reason, request_id=distribution.request_id)
        await self._channel.send(CreatedEvent(ven_id=self._channel.ven_id, result=result))

    async def send(self) -> None:
        """Every answer that is ready and new, later changes of mind too (rule 17)."""
        ready = [(q, opt) for q in self._questions if (opt := self._opt(q)) and opt is not q.told]
        if not ready:
            return
        responses = tuple(  # rule 42
            EventResponse(
                event_id=question.event_id,
                modification_number=question.version,
                opt=opt,
                code=question.refusal.code if question.refusal else Code.OK,
                description=str(question.refusal or ""),
                request_id=self._request_id,
            )
            for question, opt in ready
        )
        message = CreatedEvent(ven_id=self._channel.ven_id, responses=responses)
        result = (await self._channel.send(message)).result
        if result.code >= 500:
            raise LinkError(self._channel.refusal(message, result))
        if not result.ok:  # the same answer would be refused again
            log.warning("%s", self._channel.refusal(message, result))
        for question, opt in ready:
            question.told = opt

    def _opt(self, question: _Question) -> Opt | None:
        if question.refusal is None or question.refusal.code is Code.OUT_OF_SEQUENCE:
            return self._agenda.answer(question.event_id)
        return Opt.OUT  # rule 48

    def _translate(self, wire: WireEvent, place: int) -> Event:
        if place >= MAX_EVENTS:
            raise ApplicationError(Code.DEPLOYMENT_OTHER, f"the VEN takes {MAX_EVENTS} events")
        # Which groups, parties or meters it belongs to only the VTN knows, so those are trusted.
        only_vens = replace(wire.target, ven_ids=()) == Target()
        if only_vens and wire.target.ven_ids and self._channel.ven_id not in wire.target.ven_ids:
            raise ApplicationError(Code.TARGET_MISMATCH, "the event is aimed at another VEN")
        return event_from_wire(wire)
