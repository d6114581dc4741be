"""The metrics as Prometheus reads them."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from functools import cache
from importlib.metadata import version
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from flexadr.vtn.monitoring.board import Board
from flexadr.vtn.monitoring.installation import Figures
from flexadr.vtn.monitoring.series import BOUNDS_S, INTERFACES

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_COUNTERS = {
    "http_requests": ("Requests answered.", ("interface", "outcome")),
    "site_exchanges": ("Exchanges with enrolled sites, by the protocol's verdict.", ("result",)),
    "failed_writes": ("Writes that the database did not take.", ()),
    "worker_starts": ("Workers that have begun to serve.", ()),
    "cpu_seconds": ("Processor time of the workers.", ()),
}
_SUMMED = {
    "workers_ready": "Workers that have the database and are not stopping.",
    "workers_leading": "Workers that run the jobs. One in the whole installation should.",
    "connections": "Open client connections.",
    "connections_limit": "The most that there can be.",
    "queued_writes": "Writes that wait for the database.",
    "resident_memory_bytes": "Memory of the workers; 0 but on Linux.",
}


class Exposition(Collector):
    """`expiries` has the first end of a certificate, by what it is used for."""

    def __init__(
        self, board: Board, figures: Figures | None, expiries: Mapping[str, datetime]
    ) -> None:
        self._board, self._figures, self._expiries = board, figures, expiries

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterable[Metric]:
        yield _labelled("build_info", "The release that is running.", "version", {_release(): 1})
        yield from self._counters()
        yield from self._gauges()
        ends = {use: end.timestamp() for use, end in self._expiries.items()}
        yield _labelled("certificate_expiry_timestamp_seconds", "The first to end.", "use", ends)
        has_figures = self._figures is not None
        yield _gauge("database_up", "Whether the database answered in time.", has_figures)
        if self._figures is not None:
            yield from _of_installation(self._figures)

    def _counters(self) -> Iterator[Metric]:
        totals = self._board.totals()
        for name, (text, labels) in _COUNTERS.items():
            counter = CounterMetricFamily(f"flexadr_{name}", text, labels=labels)
            for (its_name, *values), total in totals.items():
                if its_name == name:
                    counter.add_metric(values, total)
            yield counter
        durations = HistogramMetricFamily(
            "flexadr_http_request_duration_seconds", "Time to answer.", labels=["interface"]
        )
        for each in INTERFACES:
            within = accumulate(totals["bucket", each, str(bound)] for bound in BOUNDS_S)
            buckets = list(zip(map(floatToGoString, BOUNDS_S), within, strict=True))
            durations.add_metric([each], buckets, totals["seconds", each])
        yield durations

    def _gauges(self) -> Iterator[Metric]:
        gauges = self._board.gauges()
        for name, text in _SUMMED.items():
            yield _gauge(name, text, sum(gauges[name,]))
        lag_s = max(gauges["loop_lag_seconds",], default=0)
        yield _gauge("loop_lag_seconds", "The longest wait for a turn, in the last minute.", lag_s)


def _of_installation(figures: Figures) -> Iterator[Metric]:
    sites = {state.value: count for state, count in figures.sites.items()}
    yield _labelled("sites", "Enrolled sites.", "state", sites)
    yield _labelled("attention", "What `flexadr status` lists.", "concern", figures.attention)
    yield _gauge("outbox_letters", "Messages yet to be sent.", figures.outbox_letters)
    yield _gauge("outbox_failing_letters", "Those tried in vain.", figures.outbox_failing_letters)
    yield _gauge("settlement_delay_seconds", "How long work is due.", figures.settlement_delay_s)


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"flexadr_{name}", text, value)


def _labelled(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    gauge = GaugeMetricFamily(f"flexadr_{name}", text, labels=[label])
    for each, value in values.items():
        gauge.add_metric([each], value)
    return gauge


@cache
def _release() -> str:
    return version("flexadr")
