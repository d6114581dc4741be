"""Counts the requests that one worker answers."""

import logging
from bisect import bisect_left
from collections import defaultdict

from flexadr.vtn.monitoring.series import BOUNDS_S, Series, interface_of, outcome_of

log = logging.getLogger("flexadr.vtn.requests")

_BOUNDS = tuple(map(str, BOUNDS_S))
_MAX_PATH = 200


class Requests:
    """`repeated_polls` is for those that are answered from memory, and take next to no time."""

    def __init__(self) -> None:
        self.repeated_polls = 0
        self._counts: dict[Series, float] = defaultdict(float)

    def note(self, method: str, path: str, status: int, took_s: float) -> None:
        """`path` is without its query, which may hold a secret."""
        interface, counts = interface_of(path), self._counts
        counts["http_requests", interface, outcome_of(status)] += 1
        counts["bucket", interface, _BOUNDS[bisect_left(BOUNDS_S, took_s)]] += 1
        counts["seconds", interface] += took_s
        if log.isEnabledFor(logging.DEBUG):
            path, took_s = path[:_MAX_PATH], round(took_s, 4)
            fields = {"method": method, "path": path, "status": status, "duration_s": took_s}
            log.debug("%s %s %d in %g s", method, path, status, took_s, extra={"fields": fields})

    def counts(self) -> dict[Series, float]:
        counts = defaultdict(float, self._counts)
        counts["http_requests", "openadr2", "ok"] += self.repeated_polls
        counts["bucket", "openadr2", _BOUNDS[0]] += self.repeated_polls
        return counts
