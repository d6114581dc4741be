"""Every figure that a worker keeps. No label's value comes from a request, so they stay few."""

from typing import TypeAlias

# A metric's name without `flexadr_`, and then the values of its labels.
Series: TypeAlias = tuple[str, ...]

INTERFACES = ("openadr2", "openadr3", "uftp", "api", "console", "monitoring")
OUTCOMES = ("ok", "refused", "unauthorised", "throttled", "unavailable", "failed")
RESULTS = ("idle", "ok", "refused", "undelivered")
BOUNDS_S = (0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, float("inf"))

_PREFIXES = {
    "/OpenADR2/": "openadr2",
    "/openadr3": "openadr3",
    "/shapeshifter/": "uftp",
    "/api/": "api",
    **dict.fromkeys(("/healthz", "/readyz", "/metrics"), "monitoring"),
}
_OUTCOMES = {
    **dict.fromkeys((401, 403, 419), "unauthorised"),
    429: "throttled",
    501: "refused",
    503: "unavailable",
}

COUNTED: tuple[Series, ...] = (
    *(("http_requests", each, outcome) for each in INTERFACES for outcome in OUTCOMES),
    *(("bucket", each, str(bound)) for each in INTERFACES for bound in BOUNDS_S),
    *(("seconds", each) for each in INTERFACES),
    *(("site_exchanges", result) for result in RESULTS),
    ("failed_writes",),
    ("worker_starts",),
    ("cpu_seconds",),
)
GAUGED: tuple[Series, ...] = (
    ("workers_ready",),
    ("workers_leading",),
    ("connections",),
    ("connections_limit",),
    ("queued_writes",),
    ("resident_memory_bytes",),
    ("loop_lag_seconds",),
)


def interface_of(path: str) -> str:
    for prefix, interface in _PREFIXES.items():
        if path.startswith(prefix):
            return interface
    return "console"


def outcome_of(status: int) -> str:
    if status < 400:
        return "ok"
    return _OUTCOMES.get(status, "refused" if status < 500 else "failed")


def result_of(code: int) -> str:
    """Of an exchange with a site, by the protocol's verdict."""
    return "undelivered" if not code else "ok" if code < 300 else "refused"
