"""What load is asked for, and what came of it."""

import math
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field

from flexadr.core.errors import InputError
from flexadr.simulation.load.script import Site

MAX_VENS = 1_000_000
MAX_SECONDS = 3600
MAX_REQUESTS_PER_S = 20_000
MAX_CONNECTIONS = 50_000


@dataclass(frozen=True, slots=True)
class Load:
    """`vens` poll in turn, evenly spread, over a shared pool of `connections`.

    With `event`, all get one of 96 prices, and each answers it and polls again. It is made a
    third of the way in, or at `event_at_s`; the run then ends early once all have answered.
    A busy VTN may put it off unless it is `urgent`. `reports` is how many reports of 96 values
    are sent a second.
    """

    vens: int = 1000
    poll_seconds: int = 10
    seconds: float = 30
    event: bool = True
    reports: float = 1
    connections: int = 1000
    reconnect: bool = False
    event_at_s: float | None = None
    urgent: bool = False

    def __post_init__(self) -> None:
        ranges = {
            "vens": (1, MAX_VENS),
            "poll_seconds": (1, 86400),
            "seconds": (1, MAX_SECONDS),
            "reports": (0, 1000),
            "connections": (1, MAX_CONNECTIONS),
        }
        for name, (low, high) in ranges.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"--{name.replace('_', '-')} must be from {low} to {high:,}")
        if self.vens / self.poll_seconds > MAX_REQUESTS_PER_S:
            raise InputError(
                f"one generator offers at most {MAX_REQUESTS_PER_S:,} polls a second; "
                "take fewer --vens or more --poll-seconds"
            )


@dataclass(frozen=True, slots=True)
class Target:
    """A VTN in which the `sites` are registered, and make up the `group`.

    Only one that was started for the run has a known `pid` and `start_s`.
    """

    url: str
    token: str = field(repr=False)
    group: str
    sites: Sequence[Site] = field(repr=False)
    tls: ssl.SSLContext | None = None
    pid: int | None = None
    start_s: float | None = None


@dataclass(frozen=True, slots=True)
class Latency:
    """Counted from when each request was due, so that a server that falls behind is seen to."""

    count: int
    p50_ms: float
    p99_ms: float
    max_ms: float

    @classmethod
    def of(cls, seconds: Sequence[float]) -> "Latency":
        ranked = sorted(seconds)
        shares = (0.5, 0.99, 1)
        at = (ranked[math.ceil(share * len(ranked)) - 1] for share in shares)
        return cls(len(ranked), *(round(1000 * each, 2) for each in at))


@dataclass(frozen=True, slots=True)
class Outcome:
    """`latency` is by kind of request, and `failures` by cause; a failure counts in both.

    `generator_lag` is how late requests were sent: that part of the latency is not the server's.
    What cannot be known of the server is None. CPU is a share of one core. The times until half
    and all of the VENs had answered count from the request for the event; None if they never had.
    """

    load: Load
    requests: int
    latency: dict[str, Latency]
    failures: dict[str, int]
    generator_lag: Latency
    generator_cpu: float
    event_accepted_s: float | None
    half_answered_s: float | None
    all_answered_s: float | None
    answers_acknowledged: int
    answers_stored: int
    server_start_s: float | None
    server_cpu: float | None
    server_cpu_before_event: float | None
    server_cpu_ms_per_request: float | None
    server_peak_mib: float | None
