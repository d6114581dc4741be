"""EiReport the other way: takes the VTN's metadata, asks for what the site wishes, and gets it."""

import logging
from datetime import datetime, timedelta
from typing import NamedTuple

from flexadr.core.reading import Reading
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.metadata import METADATA, OfferedPoint, points_from_metadata
from flexadr.profiles.openadr2.parts import Period, Report, ReportRequest, RequestedPoint, Result
from flexadr.profiles.openadr2.readings import readings_from_report
from flexadr.ven.inbox import MAX_WISHES, Wish
from flexadr.ven.openadr2.channel import Channel, new_request_id
from flexadr.ven.transport import LinkError, Site

log = logging.getLogger("flexadr.ven")

_ZERO = timedelta(0)


class _Asked(NamedTuple):
    wish: Wish
    source: OfferedPoint


class VtnReports:
    def __init__(self, channel: Channel, site: Site) -> None:
        self._channel, self._site, self._inbox = channel, site, site.inbox
        self._offered: list[OfferedPoint] = []
        self._asked: dict[str, _Asked] = {}
        self._lacks_metadata = True

    def reset(self) -> None:
        self._offered, self._inbox.points = [], []
        self._asked.clear()
        self._lacks_metadata = True

    def take_metadata(self, message: m.RegisterReport) -> m.RegisteredReport:
        """It ends every request (rule 306), so those still wished for are made again."""
        self.reset()
        self._lacks_metadata = False
        self._offered = points_from_metadata(message.reports)
        self._inbox.points = [each.point for each in self._offered]
        result = Result(request_id=message.request_id)
        return m.RegisteredReport(result=result, ven_id=self._channel.ven_id)

    def take_update(self, message: m.UpdateReport) -> m.UpdatedReport:
        """Raises `ApplicationError`."""
        readings = [reading for report in message.reports for reading in self._readings(report)]
        if not self._inbox.deliver(readings):
            raise ApplicationError(Code.DEPLOYMENT_OTHER, "too many readings are waiting")
        result = Result(request_id=message.request_id)
        return m.UpdatedReport(result=result, ven_id=self._channel.ven_id)

    async def send(self) -> None:
        """Raises `LinkError`."""
        ven_id, wishes = self._channel.ven_id, self._inbox.wishes
        if wishes and self._lacks_metadata:
            await self._ask_for_metadata()
        ended = [key for key, (w, _) in self._asked.items() if w.every and w not in wishes]
        if ended:
            await self._channel.send(
                m.CancelReport(
                    request_id=new_request_id(), report_request_ids=tuple(ended), ven_id=ven_id
                )
            )
        served = [key for key, (w, _) in self._asked.items() if not w.every]
        for key in ended + served[:-MAX_WISHES]:  # the rest may still get corrections (rule 346)
            self._asked.pop(key, None)
        running = {each.wish for each in self._asked.values()}
        for wish in list(wishes):
            if wish not in running and (source := self._source(wish)):
                await self._ask(wish, source)

    async def _ask_for_metadata(self) -> None:
        """Rules 308 and 327. A VTN that has not noticed a restart does not send it unasked."""
        request = ReportRequest(
            report_request_id=new_request_id(),
            specifier_id=METADATA,
            granularity=_ZERO,
            report_back=_ZERO,
            points=(RequestedPoint(r_id="0"),),
        )
        ven_id = self._channel.ven_id
        await self._channel.send(
            m.CreateReport(request_id=new_request_id(), requests=(request,), ven_id=ven_id)
        )
        self._lacks_metadata = False

    async def _ask(self, wish: Wish, source: OfferedPoint) -> None:
        request = _request(wish, source, self._site.clock.now().replace(microsecond=0))
        message = m.CreateReport(
            request_id=new_request_id(), requests=(request,), ven_id=self._channel.ven_id
        )
        self._asked[request.report_request_id] = _Asked(wish, source)  # a push may beat the reply
        try:
            result = (await self._channel.send(message)).result
            if result.code >= 500:
                raise LinkError(self._channel.refusal(message, result))
        except BaseException:
            self._asked.pop(request.report_request_id, None)
            raise
        if not result.ok:
            log.error("readings of %r: %s", wish.point, self._channel.refusal(message, result))
        elif not wish.every and wish in self._inbox.wishes:
            self._inbox.wishes.remove(wish)

    def _source(self, wish: Wish) -> OfferedPoint | None:
        """None until the VTN offers the point in the form that is wanted."""
        wanted = [each for each in self._offered if each.history == (wish.since is not None)]
        named = [each for each in wanted if each.point.name == wish.point]
        return next(iter(named or [each for each in wanted if each.r_id == wish.point]), None)

    def _readings(self, report: Report) -> list[Reading]:
        asked = self._asked.get(report.report_request_id)
        if asked is None or asked.source.specifier_id != report.specifier_id:  # rule 304
            raise ApplicationError(Code.INVALID_ID, "no such report was requested")
        return [
            Reading(asked.wish.point, each.time, each.value, each.unit, each.duration)
            for each in readings_from_report(report, {asked.source.r_id: asked.source})
        ]


def _request(wish: Wish, source: OfferedPoint, now: datetime) -> ReportRequest:
    """By rules 317, 324 and 325."""
    every = max(wish.every, source.point.period) if wish.every else _ZERO
    start = wish.since or (now if every else None)
    return ReportRequest(
        report_request_id=new_request_id(),
        specifier_id=source.specifier_id,
        granularity=every,
        report_back=every,
        points=(RequestedPoint(r_id=source.r_id),),
        period=Period(start=start, duration=_ZERO) if start else None,
    )
