"""What the recipient knows when a message arrives."""

from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import TypeVar

from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.messages import Message, Response
from flexadr.profiles.uftp.parts import DatedPoint, Role
from flexadr.profiles.uftp.rules.reasons import rejects

M = TypeVar("M", bound=Message)


def same_id(first: str | None, second: str | None) -> bool:
    """UUIDs are the same in either letter case."""
    return first is not None and second is not None and first.lower() == second.lower()


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """The recipient's state, as it concerns one sender. A container that is None admits all.

    `history` holds earlier messages between the two, responses included: those that we sent or
    queued, and those of theirs that passed the rules. It needs no more than the message's own
    conversation, the prognosis that it names, and:

    - for a prognosis, reservation or metering, those of its kind for that day;
    - for the response to a prognosis, the orders for that day;
    - for a portfolio update, the last one;
    - for a settlement, the orders in its range and the settlements since the range began, or
      else the last one.
    """

    domain: str
    role: Role
    now: datetime
    market: Market = field(default_factory=Market)
    history: Sequence[Message] = ()
    barred: bool = False
    points: Container[str] | None = None  # where we trade with this sender
    contracts: Container[str] | None = None  # an unsolicited order needs one that is listed
    cap_contracts: Container[str] = ()  # those whose power is an absolute cap
    baselines: Container[str] | None = None
    max_power_w: int = 100_000_000_000
    reservation_notice: timedelta | None = None  # how long before its day one is fixed
    # A grid operator's:
    needs_baseline: bool = False
    mutex_offers: bool = True
    # A common reference operator's:
    admitted: Container[str] | None = None
    registered_points: Mapping[str, Collection[DatedPoint]] = field(default_factory=dict)  # by DSO

    @cached_property
    def _void(self) -> set[str]:
        return {
            message.reference_id.lower()
            for message in self.history
            if isinstance(message, Response) and not self.is_ours(message) and rejects(message)
        }

    def is_ours(self, message: Message) -> bool:
        return message.sender_domain == self.domain

    def standing(self, kind: type[M]) -> list[M]:
        """The messages of a kind, without those that the sender has rejected."""
        return [
            message
            for message in self.history
            if isinstance(message, kind) and message.message_id.lower() not in self._void
        ]

    def cited(self, kind: type[M], message_id: str | None, by: Message) -> list[M]:
        """The standing message, if any, that `by` names within its own conversation."""
        return [
            message
            for message in self.standing(kind)
            if same_id(message.message_id, message_id)
            and same_id(message.conversation_id, by.conversation_id)
        ]
