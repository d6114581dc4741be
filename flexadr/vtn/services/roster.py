"""The enrolled VENs, held in memory so that a poll needs no database."""

import asyncio
import hashlib
import hmac
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime

from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.traffic import Traffic

_SMALLEST_BURST = 10.0
_BURST_S = 2.0
_FEW = 2000


def hash_secret(secret: str) -> str:
    """Secrets are 256 random bits, so a slow hash would add nothing."""
    return "sha256:" + hashlib.sha256(secret.encode(errors="replace")).hexdigest()


@dataclass(slots=True)
class _Contact:
    at: datetime
    allowance: float


class Roster:
    """Each of `listeners` hears the id of a VEN that has changed."""

    def __init__(self, rate_limit: float) -> None:
        self._rate_limit = rate_limit
        self._burst = max(_SMALLEST_BURST, rate_limit * _BURST_S)
        self._by_id: dict[str, EnrolledVen] = {}
        self._by_name: dict[str, EnrolledVen] = {}
        self._by_client_id: dict[str, EnrolledVen] = {}
        self._by_mark: dict[str, EnrolledVen] = {}
        self._contacts: dict[str, _Contact] = {}
        self.traffic = Traffic()
        self.listeners: list[Callable[[str], None]] = []

    def put(self, ven: EnrolledVen) -> None:
        for mark in self._by_id[ven.id].access.marks if ven.id in self._by_id else ():
            self._by_mark.pop(mark, None)
        self._by_id[ven.id] = self._by_name[ven.name] = self._by_client_id[ven.client_id] = ven
        if ven.removed:
            del self._by_id[ven.id], self._by_name[ven.name], self._by_client_id[ven.client_id]
            self._contacts.pop(ven.id, None)
            self.traffic.forget(ven.id)
        else:
            self._by_mark |= dict.fromkeys(ven.access.marks, ven)
        self._tell(ven.id)

    def clear(self) -> None:
        """Before the VENs are put in anew."""
        for each in (self._by_id, self._by_name, self._by_client_id, self._by_mark):
            each.clear()

    def start_afresh(self) -> None:
        """Know no more of when VENs were heard than the other workers do."""

    def tell_peers(self) -> None:
        """What this worker has heard from VENs since the last call."""

    def all(self) -> list[EnrolledVen]:
        return list(self._by_id.values())

    async def names(self, ven_ids: Collection[str]) -> list[str]:
        """In order, of those that are enrolled."""
        if len(ven_ids) <= _FEW:
            return sorted(ven.name for each in ven_ids if (ven := self._by_id.get(each)))
        everyone = self.all()  # by name but for those enrolled since the start, so soon sorted

        def pick() -> list[str]:
            wanted = set(ven_ids)
            return sorted([ven.name for ven in everyone if ven.id in wanted])

        return await asyncio.to_thread(pick)

    def with_mark(self, mark: str) -> EnrolledVen | None:
        """By a certificate's fingerprint, or a bare JID."""
        return self._by_mark.get(mark)

    def with_id(self, ven_id: str) -> EnrolledVen | None:
        return self._by_id.get(ven_id)

    def with_client_id(self, client_id: str) -> EnrolledVen | None:
        return self._by_client_id.get(client_id)

    def named(self, name: str) -> EnrolledVen | None:
        return self._by_name.get(name)

    def with_credentials(self, client_id: str, secret: str) -> EnrolledVen | None:
        ven = self._by_client_id.get(client_id)
        return ven if ven and hmac.compare_digest(hash_secret(secret), ven.secret_hash) else None

    def last_seen(self, ven_id: str) -> datetime | None:
        """None if the VEN has not been heard from since this server started."""
        contact = self._contacts.get(ven_id)
        return None if contact is None else contact.at

    def admit(self, ven_id: str, now: datetime) -> bool:
        """Note a request, and say whether it is within the VEN's rate."""
        contact = self._contacts.get(ven_id)
        if contact is None:
            contact = self._contacts[ven_id] = _Contact(now, self._burst)
        since, contact.at = contact.at, now
        if not self._rate_limit:
            return True
        earned = max(0.0, (now - since).total_seconds()) * self._rate_limit
        contact.allowance = min(self._burst, contact.allowance + earned)
        if contact.allowance < 1:
            return False
        contact.allowance -= 1
        return True

    def _tell(self, ven_id: str) -> None:
        for listener in self.listeners:
            listener(ven_id)
