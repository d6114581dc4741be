"""Which events each VEN must hear of, held in memory so that a poll needs no database.

It is rebuilt from the store at start, and changed only after a commit. Each VEN's list is due when
it has changed, and again for as long as an answer is outstanding, since a reply can be lost.
"""

import asyncio
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from flexadr.core.event import Event
from flexadr.core.times import EPOCH, HOUR, MINUTE
from flexadr.vtn.records import listed_until
from flexadr.vtn.services.witness import Posting, Witness
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.peers import ALONE, Peers

# A VEN polls until it has drained its queue, so only a few repeats may come back to back.
_PROMPT_CANCELLATION_REPEATS = 3
_MAX_WAIT_DOUBLINGS = 5
_SWEEP_PERIOD = HOUR
_LISTED_AT_ONCE = 2000
_LISTED_PER_TURN, _TURN_GAP_S = 200, 0.005
_LONGEST_DELAY, _MARGIN_BEFORE_NEED = 5 * MINUTE, 10 * MINUTE


@dataclass(slots=True, eq=False)
class Notice:
    """One version of an event. Each protocol keeps what it has rendered of it in `renderings`.

    A busy worker may pass over a VEN's poll for it before `waits_until`.
    """

    event: Event
    until: datetime | None
    waits_until: datetime = EPOCH
    renderings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, event: Event) -> "Notice":
        return cls(event, listed_until(event))


@dataclass(slots=True)
class _Inbox:
    notices: dict[str, Notice] = field(default_factory=dict)
    unanswered: tuple[str, ...] = ()
    due_at: datetime | None = None
    repeats: int = 0
    waits_until: datetime = EPOCH

    def drop(self, event_id: str) -> None:
        self.notices.pop(event_id, None)
        self.settle(event_id)

    def settle(self, event_id: str) -> None:
        self.unanswered = tuple([each for each in self.unanswered if each != event_id])
        if self.repeats and not self.unanswered:
            self.due_at = None

    def versions(self) -> dict[str, int]:
        return {event_id: notice.event.version for event_id, notice in self.notices.items()}

    def expire(self, now: datetime) -> None:
        for event_id, notice in list(self.notices.items()):
            if notice.until is not None and notice.until <= now:
                self.drop(event_id)


@dataclass(slots=True)
class _Spreading:
    """A notice for so many that listing it in one go would hold up every request."""

    notice: Notice
    awaited: bool
    waiting: set[str]


class Noticeboard:
    """Each of `listeners` hears the id of a VEN whose list has changed."""

    def __init__(
        self, poll_period: timedelta, on_post: Callable[[Event], None], peers: Peers = ALONE
    ) -> None:
        self._on_post, self._peers = on_post, peers
        self._poll_period, self._first_wait = poll_period, poll_period / 2
        self._inboxes: dict[str, _Inbox] = {}
        self._spreading: list[_Spreading] = []
        self._swept_at = EPOCH
        self.listeners: list[Callable[[str], None]] = []
        self.witnesses: list[Witness] = []
        peers.share("post", self.post, Event, list[str])
        peers.share("withdraw", self.withdraw, str, str)
        peers.share("answers", self.note_answers, list[tuple[str, int, str]])
        peers.share("repeat", self.repeat, str)
        peers.share("sent", self._sent_elsewhere, str, datetime, dict[str, int])

    def clear(self) -> None:
        """Before all is posted anew."""
        self._inboxes.clear()
        for each in self._spreading:
            each.waiting.clear()

    def publish(self, transaction: Transaction, postings: Sequence[Posting]) -> None:
        """Post each once the transaction is committed."""
        for witness in self.witnesses:
            witness.posted(transaction, postings)
        for event, ven_ids in postings:
            transaction.after_commit(partial(self.post, event, ven_ids))

    def retract(self, transaction: Transaction, event_id: str, ven_ids: Collection[str]) -> None:
        """Withdraw it from each once the transaction is committed."""
        for witness in self.witnesses:
            witness.withdrawn(transaction, event_id, ven_ids)
        for ven_id in ven_ids:
            transaction.after_commit(partial(self.withdraw, event_id, ven_id))

    def post(self, event: Event, ven_ids: Collection[str], *, answered: bool = False) -> None:
        """List a new event, or a new version of one."""
        self._on_post(event)
        if answered and event.cancelled:
            return
        notice, awaited = Notice.of(event), event.response_required and not answered
        if len(ven_ids) > _LISTED_AT_ONCE:
            if answered or not event.version:  # a change or a cancellation never waits
                needed_at = event.start - max(event.notice, event.ramp_up, timedelta(0))
                notice.waits_until = needed_at - _MARGIN_BEFORE_NEED - self._poll_period
            if not self._spreading:
                asyncio.get_running_loop().call_later(_TURN_GAP_S, self._spread)
            self._spreading.append(_Spreading(notice, awaited, set(ven_ids)))
            return
        for ven_id in ven_ids:
            self._inbox(ven_id)
            self._list(notice, awaited, ven_id)

    def withdraw(self, event_id: str, ven_id: str) -> None:
        """An event that is missing from its list counts as cancelled to a VEN (rule 61)."""
        if inbox := self._inbox(ven_id):
            inbox.drop(event_id)
            self.mark_changed(ven_id)

    def note_answer(self, event_id: str, version: int, ven_id: str) -> None:
        inbox = self._inbox(ven_id)
        notice = inbox.notices.get(event_id) if inbox else None
        if inbox and notice and notice.event.version == version:
            inbox.settle(event_id)
            if notice.event.cancelled:  # rule 52
                inbox.drop(event_id)

    def note_answers(self, answers: Iterable[tuple[str, int, str]]) -> None:
        """Each holds the arguments of `note_answer`."""
        for each in answers:
            self.note_answer(*each)

    def repeat(self, ven_id: str) -> None:
        """Make a VEN's list due again, if there is anything on it."""
        inbox = self._inbox(ven_id)
        if inbox and inbox.notices:
            self.mark_changed(ven_id)

    def mark_changed(self, ven_id: str) -> None:
        """Make a VEN's list due at once, even if it is empty."""
        inbox = self._inbox(ven_id) or self._inboxes.setdefault(ven_id, _Inbox())
        self._make_due(inbox, ven_id)

    def due_at(self, ven_id: str) -> datetime | None:
        inbox = self._inbox(ven_id)
        return None if inbox is None else inbox.due_at

    def is_due(self, ven_id: str, now: datetime) -> bool:
        inbox = self._inbox(ven_id)
        return inbox is not None and inbox.due_at is not None and inbox.due_at <= now

    def may_wait(self, ven_id: str, now: datetime) -> bool:
        """Whether a list that is due could as well go out with the VEN's next poll.

        That is if its only news is a fleet's event that is not needed soon, and for five minutes
        at most from the first time that this is asked.
        """
        inbox = self._inbox(ven_id)
        if inbox is None or inbox.waits_until <= now:
            return False
        inbox.waits_until = min(inbox.waits_until, now + _LONGEST_DELAY - self._poll_period)
        return now < inbox.waits_until

    def notices(self, ven_id: str, now: datetime) -> list[Notice]:
        """The VEN's complete list (rule 50)."""
        inbox = self._inbox(ven_id)
        if inbox is None:
            return []
        inbox.expire(now)
        return list(inbox.notices.values())

    def awaited(self, ven_id: str) -> list[Event]:
        """The versions that the VEN has yet to answer."""
        inbox = self._inbox(ven_id)
        return [inbox.notices[each].event for each in inbox.unanswered] if inbox else []

    def note_sent(self, ven_id: str, now: datetime) -> None:
        """The complete list has gone out."""
        inbox = self._inbox(ven_id)
        if inbox is None:
            return
        if self._peers.possible:
            self._peers.tell(self._sent_elsewhere, ven_id, now, inbox.versions())
        self._note_sent(inbox, now)

    def _sent_elsewhere(self, ven_id: str, now: datetime, versions: dict[str, int]) -> None:
        """It counts only if nothing has changed since, which the VEN would then not hear of."""
        if inbox := self._inbox(ven_id):
            inbox.expire(now)
            if inbox.versions() == versions:
                self._note_sent(inbox, now)

    def _note_sent(self, inbox: _Inbox, now: datetime) -> None:
        for event_id, notice in list(inbox.notices.items()):
            if notice.event.cancelled and not notice.event.response_required:
                inbox.drop(event_id)
        inbox.repeats, inbox.waits_until = inbox.repeats + 1, EPOCH
        if not inbox.unanswered:
            inbox.due_at = None
        elif any(inbox.notices[event_id].event.cancelled for event_id in inbox.unanswered):
            prompt = inbox.repeats <= _PROMPT_CANCELLATION_REPEATS
            inbox.due_at = now if prompt else now + self._first_wait
        else:
            inbox.due_at = now + self._first_wait * 2 ** min(inbox.repeats - 1, _MAX_WAIT_DOUBLINGS)

    def sweep(self, now: datetime) -> None:
        """Now and then, forget past events of VENs that never came for them."""
        if now - self._swept_at < _SWEEP_PERIOD:
            return
        self._swept_at = now
        for ven_id, inbox in list(self._inboxes.items()):
            inbox.expire(now)
            if not inbox.notices and inbox.due_at is None:
                del self._inboxes[ven_id]

    def _inbox(self, ven_id: str) -> _Inbox | None:
        """The only way to one, since it first takes in what is still being spread."""
        for each in self._spreading:
            if ven_id in each.waiting:
                each.waiting.remove(ven_id)
                self._list(each.notice, each.awaited, ven_id)
        return self._inboxes.get(ven_id)

    def _spread(self) -> None:
        oldest = self._spreading[0]
        for _ in range(_LISTED_PER_TURN):
            if oldest.waiting:
                self._list(oldest.notice, oldest.awaited, oldest.waiting.pop())
        if not oldest.waiting:
            del self._spreading[0]
        if self._spreading:
            asyncio.get_running_loop().call_later(_TURN_GAP_S, self._spread)

    def _list(self, notice: Notice, awaited: bool, ven_id: str) -> None:
        inbox, event_id = self._inboxes.get(ven_id), notice.event.id
        if inbox is None:
            inbox = self._inboxes[ven_id] = _Inbox()
        inbox.notices[event_id] = notice
        if awaited and event_id not in inbox.unanswered:
            inbox.unanswered += (event_id,)
        self._make_due(inbox, ven_id, notice.waits_until)

    def _make_due(self, inbox: _Inbox, ven_id: str, waits_until: datetime = EPOCH) -> None:
        if inbox.due_at is not None:  # earlier news has yet to go out, or may have been lost
            waits_until = min(waits_until, inbox.waits_until)
        inbox.due_at, inbox.repeats, inbox.waits_until = EPOCH, 0, waits_until
        for listener in self.listeners:
            listener(ven_id)
