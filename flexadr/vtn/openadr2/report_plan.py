"""Which reports to ask a VEN for, given its metadata, and how to read them when they come."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from flexadr.core.reading import Point, Reading
from flexadr.core.times import MINUTE
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.metadata import OfferedPoint, points_from_metadata
from flexadr.profiles.openadr2.parts import (
    Period,
    Report,
    ReportRequest,
    RequestedPoint,
    SamplingRate,
)
from flexadr.profiles.openadr2.readings import readings_from_report
from flexadr.vtn.services.audiences import new_id

_PERIOD_IF_NONE_OFFERED = 15 * MINUTE
_MAX_TEXT = 512


@dataclass(frozen=True, slots=True)
class ReportPlan:
    """By specifier, its points by rID; and by reportRequestID, the specifier and the period."""

    offered: dict[str, dict[str, OfferedPoint]]
    requested: dict[str, tuple[str, timedelta]]

    @classmethod
    def for_metadata(cls, metadata: Sequence[Report], wanted: timedelta | None) -> "ReportPlan":
        """Every point but history, as near to the `wanted` period (None: shortest) as it allows."""
        running = [report for report in metadata if "HISTORY" not in report.name]
        rates = {
            (report.specifier_id, description.r_id): description.sampling
            for report in running
            for description in report.descriptions
        }
        offered: dict[str, dict[str, OfferedPoint]] = {}
        wishes: dict[tuple[str, timedelta], None] = {}
        for each in points_from_metadata(running):
            point = each.point
            if max(map(len, (point.name, point.unit, each.specifier_id))) > _MAX_TEXT:
                raise ApplicationError(
                    Code.INVALID_DATA, f"IDs and units may have {_MAX_TEXT} characters"
                )
            period = _period(point, rates[each.specifier_id, each.r_id], wanted)
            chosen = replace(each, point=replace(point, period=period))
            offered.setdefault(each.specifier_id, {})[each.r_id] = chosen
            wishes[each.specifier_id, period] = None
        return cls(offered, {new_id("report"): wish for wish in wishes})  # rule 322

    def points(self) -> list[Point]:
        return [each.point for points in self.offered.values() for each in points.values()]

    def requests(self, now: datetime) -> tuple[ReportRequest, ...]:
        endless = Period(start=now.replace(microsecond=0), duration=timedelta(0))  # rule 325
        r_ids: dict[tuple[str, timedelta], list[RequestedPoint]] = {}
        for specifier_id, points in self.offered.items():
            for r_id, each in points.items():
                wish = r_ids.setdefault((specifier_id, each.point.period), [])
                wish.append(RequestedPoint(r_id=r_id))
        return tuple(
            ReportRequest(
                report_request_id=request_id,
                specifier_id=specifier_id,
                granularity=period,
                report_back=period,
                points=tuple(r_ids[specifier_id, period]),
                period=endless,
            )
            for request_id, (specifier_id, period) in self.requested.items()
        )

    def read(self, reports: Sequence[Report]) -> list[Reading]:
        """Raises `ApplicationError` if any report is not one that was asked for (rule 304)."""
        readings = []
        for report in reports:
            request = self.requested.get(report.report_request_id)
            if request is None or request[0] != report.specifier_id:
                raise ApplicationError(
                    Code.INVALID_ID,
                    f"no request {report.report_request_id[:80]!r} is running for report "
                    f"{report.specifier_id[:80]!r}; send oadrRegisterReport to be asked anew",
                )
            readings += readings_from_report(report, self.offered[report.specifier_id])
        return readings


def _period(point: Point, rate: SamplingRate | None, wanted: timedelta | None) -> timedelta:
    if not point.period or rate is None:
        return wanted or _PERIOD_IF_NONE_OFFERED
    return max(point.period, min(wanted or point.period, rate.max_period))  # rule 317
