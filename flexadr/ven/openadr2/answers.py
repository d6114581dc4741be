"""EiEvent: hands each distribution to the agenda, and tells the VTN what was decided."""

import logging
from dataclasses import dataclass

from flexadr.core.event import Event, EventStatus, Opt
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.events import event_from_wire
from flexadr.profiles.openadr2.messages import (
    CreatedEvent,
    DistributeEvent,
    Message,
    RequestEvent,
    Response,
)
from flexadr.profiles.openadr2.parts import EventResponse, Result, WireEvent
from flexadr.ven.openadr2.channel import Channel, new_request_id
from flexadr.ven.timeline import MAX_EVENTS
from flexadr.ven.transport import LinkError, Site

log = logging.getLogger("flexadr.ven")


@dataclass(slots=True)
class _Question:
    """An event that wants an answer. None is journalled: a restart asks for the events again."""

    event_id: str
    version: int
    refusal: ApplicationError | None
    told: Opt | None = None


class EventAnswers:
    def __init__(self, channel: Channel, site: Site) -> None:
        self._channel, self._agenda, self._membership = channel, site.agenda, site.membership
        self.vtn_id: str | None = None  # without a registration, the first list tells it
        self.afresh = False  # whether the VTN's next list starts a new history of versions
        self.versions: dict[str, int] = {}  # of the events in the last list
        self._lists_taken = 0
        self._refusal: Result | None = None
        self._questions: list[_Question] = []
        self._request_id = ""
        self._logged: set[tuple[str, int]] = set()

    @property
    def deciding(self) -> bool:
        return any(self._opt(question) is None for question in self._questions)

    async def request(self) -> Message | None:
        """Ask for the VTN's list and take it. Any other message that comes instead is returned."""
        before = self._lists_taken
        message = RequestEvent(request_id=new_request_id(), ven_id=self._channel.ven_id)
        answer = await self._channel.request(message)
        if not isinstance(answer, DistributeEvent | Response):
            return answer
        if self._lists_taken == before:  # or a push has overtaken this reply, and may be newer
            if isinstance(answer, DistributeEvent):
                self.take(answer)
            else:  # how openleadr says that there are none
                self.clear()
        return None

    def take(self, distribution: DistributeEvent) -> bool:
        """Whether the list counted. One from another VTN is turned down (rules 21 and 35)."""
        if self.vtn_id not in (None, distribution.vtn_id):
            reason = f"its vtnID is {distribution.vtn_id[:80]!r}, not {self.vtn_id!r:.80}"
            log.warning("ignoring a list of events: %s", reason)
            self._refusal = Result(
                code=Code.INVALID_ID, description=reason, request_id=distribution.request_id
            )
            return False
        if distribution.result is not None and not distribution.result.ok:
            return False
        self.vtn_id = distribution.vtn_id
        self._take(distribution)
        return True

    def clear(self) -> None:
        """As for an empty list."""
        self._take(DistributeEvent(request_id="", vtn_id=""))

    def _take(self, distribution: DistributeEvent) -> None:
        afresh, self.afresh = self.afresh, False
        self._lists_taken += 1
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
        self.versions = {wire.event_id: wire.modification_number for wire in distribution.events}
        refused = {(event_id, self.versions[event_id]) for event_id in refusals}
        for event_id, _ in sorted(refused - self._logged):
            log.warning("refusing event %r: %s", event_id, refusals[event_id])
        self._logged, self._request_id = refused, distribution.request_id
        self._questions = [  # rules 12 and 62
            _Question(wire.event_id, wire.modification_number, refusals.get(wire.event_id))
            for wire in distribution.events
            if wire.response_required
        ]

    async def send(self) -> None:
        """Every answer that is ready and new, later changes of mind too (rule 17)."""
        if (refusal := self._refusal) is not None:
            await self._channel.send(CreatedEvent(ven_id=self._channel.ven_id, result=refusal))
            self._refusal = None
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
        self._membership.check(wire, self._channel.ven_id)
        return event_from_wire(wire)
