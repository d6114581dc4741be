"""Each site's latest protocol messages, for the operator to look at. Held in memory only."""

from collections import Counter
from datetime import datetime, timedelta
from typing import NamedTuple

MAX_EXCERPT_BYTES = 4096
WATCHED_FOR = timedelta(minutes=10)
MAX_DETAIL = 200
_MAX_WATCHED = 50
_EXCHANGES_KEPT = 300_000  # about 50 MB, shared among the sites
_FEWEST_PER_SITE, _MOST_PER_SITE = 3, 50

# A plain tuple of plain values is soon ignored by the garbage collector; a named one never is.
_Row = tuple[datetime, str, str, int, str]


class Exchange(NamedTuple):
    """The type of message that came from the site and of that which went to it; "" for none.

    `code` is the protocol's verdict, 0 if a push did not arrive, and `detail` the reason for a
    refusal. The excerpts are there only if the site was being watched.
    """

    at: datetime
    received: str
    sent: str
    code: int
    detail: str
    received_excerpt: str = ""
    sent_excerpt: str = ""


class Traffic:
    """`own_codes` and `own_idle_polls` count what this worker has answered itself."""

    def __init__(self) -> None:
        self.own_codes, self.own_idle_polls = Counter[int](), 0
        self._rows: dict[str, tuple[_Row, ...]] = {}
        self._idle_polls: dict[str, int] = {}
        self._watched: dict[str, tuple[datetime, list[Exchange]]] = {}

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
        """For an enrolled site only. Leave out `bodies` (received, sent) that may hold a secret."""
        self.own_codes[code] += 1
        self._keep(ven_id, (at, received, sent, code, detail[:MAX_DETAIL]), bodies)

    def _keep(self, ven_id: str, row: _Row, bodies: tuple[bytes, bytes]) -> None:
        share = _EXCHANGES_KEPT // (len(self._rows) + 1)
        depth = max(_FEWEST_PER_SITE, min(_MOST_PER_SITE, share))
        self._rows[ven_id] = (*self._rows.get(ven_id, ())[1 - depth :], row)
        if watch := self._watched.get(ven_id):
            until, exchanges = watch
            shown = (each[:MAX_EXCERPT_BYTES].decode(errors="replace") for each in bodies)
            exchanges.append(Exchange(*row, *shown) if row[0] <= until else Exchange(*row))
            del exchanges[:-_MOST_PER_SITE]

    def note_idle_poll(self, ven_id: str) -> None:
        self.own_idle_polls += 1
        self._idle_polls[ven_id] = self._idle_polls.get(ven_id, 0) + 1

    def idle_polls(self, ven_id: str) -> int:
        """Since this process started."""
        return self._idle_polls.get(ven_id, 0)

    def recent(self, ven_id: str) -> list[Exchange]:
        """Newest first: 50 of them, or as few as 3 with 100,000 sites unless it is watched."""
        if watch := self._watched.get(ven_id):
            return watch[1][::-1]
        return [Exchange(*row) for row in reversed(self._rows.get(ven_id, ()))]

    def watch(self, ven_id: str, now: datetime) -> None:
        """Keep excerpts of its messages for the next ten minutes. Holds for the last 50 sites."""
        known = self.recent(ven_id)[::-1]
        self._watched.pop(ven_id, None)
        self._watched[ven_id] = (now + WATCHED_FOR, known)
        if len(self._watched) > _MAX_WATCHED:
            del self._watched[next(iter(self._watched))]

    def forget(self, ven_id: str) -> None:
        for kept in (self._rows, self._idle_polls, self._watched):
            kept.pop(ven_id, None)
