"""When each site was last heard and what it said, passed between workers a few times a second."""

from collections import Counter
from datetime import datetime
from itertools import islice

from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.roster import Roster
from flexadr.vtn.services.traffic import MAX_DETAIL, MAX_EXCERPT_BYTES, Exchange, Traffic
from flexadr.vtn.store.peers import Peers

_TOLD_AT_ONCE = 20_000
# The site, the arguments of `Traffic.note`, and the two excerpts.
_Noted = tuple[str, datetime, str, str, int, str, str, str]


class SharedTraffic(Traffic):
    def __init__(self, peers: Peers) -> None:
        super().__init__()
        self._peers, self._untold, self._untold_polls = peers, list[_Noted](), Counter[str]()
        peers.share("traffic", self._hear, list[_Noted], dict[str, int])
        peers.share("watch", self._watch_too, str, datetime)

    def note(
        self,
        ven_id: str,
        at: datetime,
        received: str,
        sent: str,
        code: int = 200,
        detail: str = "",
        bodies: tuple[bytes, bytes] = (b"", b""),
    ) -> None:
        super().note(ven_id, at, received, sent, code, detail, bodies)
        came, went = (
            each[:MAX_EXCERPT_BYTES].decode(errors="replace") if ven_id in self._watched else ""
            for each in bodies
        )
        detail = detail[:MAX_DETAIL].encode(errors="replace").decode()
        self._untold.append((ven_id, at, received, sent, code, detail, came, went))

    def note_idle_poll(self, ven_id: str) -> None:
        super().note_idle_poll(ven_id)
        self._untold_polls[ven_id] += 1

    def recent(self, ven_id: str) -> list[Exchange]:
        return sorted(super().recent(ven_id), key=lambda each: each.at, reverse=True)

    def watch(self, ven_id: str, now: datetime) -> None:
        super().watch(ven_id, now)
        self._peers.tell(self._watch_too, ven_id, now)

    def tell_peers(self) -> None:
        if self._untold or self._untold_polls:
            self._peers.tell(self._hear, self._untold, self._untold_polls)
            self._untold, self._untold_polls = [], Counter()

    def _watch_too(self, ven_id: str, now: datetime) -> None:
        super().watch(ven_id, now)

    def _hear(self, noted: list[_Noted], idle_polls: dict[str, int]) -> None:
        for ven_id, at, received, sent, code, detail, came, went in noted:
            self._keep(ven_id, (at, received, sent, code, detail), (came.encode(), went.encode()))
        for ven_id, count in idle_polls.items():
            self._idle_polls[ven_id] = self._idle_polls.get(ven_id, 0) + count


class SharedRoster(Roster):
    """Each worker keeps its own count for the rate limit."""

    traffic: SharedTraffic

    def __init__(self, rate_limit: float, peers: Peers) -> None:
        super().__init__(rate_limit)
        self._peers, self.traffic = peers, SharedTraffic(peers)
        self._heard_at: dict[str, datetime] = {}
        self._untold: dict[str, datetime] = {}
        peers.share("heard", self._hear, dict[str, datetime])
        peers.share("newcomer", self._tell_all)

    def put(self, ven: EnrolledVen) -> None:
        super().put(ven)
        if ven.removed:
            self._heard_at.pop(ven.id, None)

    def last_seen(self, ven_id: str) -> datetime | None:
        return self._heard_at.get(ven_id)

    def admit(self, ven_id: str, now: datetime) -> bool:
        self._heard_at[ven_id] = self._untold[ven_id] = now
        return super().admit(ven_id, now)

    def start_afresh(self) -> None:
        self._heard_at.clear()
        self._untold.clear()
        self._peers.tell(self._tell_all)

    def tell_peers(self) -> None:
        if some := dict(islice(self._untold.items(), _TOLD_AT_ONCE)):
            self._peers.tell(self._hear, some)
            self._untold = dict(islice(self._untold.items(), len(some), None))
        self.traffic.tell_peers()

    def _tell_all(self) -> None:
        self._untold |= self._heard_at

    def _hear(self, heard_at: dict[str, datetime]) -> None:
        known = self._heard_at
        for ven_id, at in heard_at.items():
            if known.get(ven_id, at) <= at and (ven := self.with_id(ven_id)):
                known[ven.id] = at
