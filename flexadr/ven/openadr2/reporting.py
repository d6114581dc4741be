"""EiReport: offers the site's points, keeps the VTN's requests and serves them from the outbox."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.metadata import (
    HISTORY_REPORT,
    history_to_metadata,
    points_to_metadata,
)
from flexadr.profiles.openadr2.parts import Report, ReportRequest, Result
from flexadr.profiles.openadr2.readings import readings_to_report
from flexadr.ven.journal import JournalError
from flexadr.ven.openadr2.channel import Channel, NotRegisteredError, new_request_id
from flexadr.ven.openadr2.subscription import Subscription
from flexadr.ven.outbox import HELD, Batch
from flexadr.ven.transport import Backoff, LinkError, Site

log = logging.getLogger("flexadr.ven")

MAX_REQUESTS = 1000


class _Parcel(NamedTuple):
    subscription: Subscription
    report: Report
    batch: Batch | None


class Reporting:
    def __init__(self, channel: Channel, site: Site) -> None:
        self._channel, self._site = channel, site
        self._subscriptions: dict[str, Subscription] = {}
        self._offer_due = True
        self._offer_backoff = Backoff(site)
        self._backlog = self._status_has_failed = False
        self.forecast_bytes_sent = 0

    def reset(self) -> None:
        """Forget all requests and offer the points again (rules 301 and 406)."""
        self._subscriptions.clear()
        self._offer_due = True

    def next_due(self, since: datetime) -> datetime | None:
        """The first thing that time brings after `since`. A new reading wakes the link itself."""
        if self._backlog:
            return since
        times = [self._offer_backoff.retry_at]
        for each in self._subscriptions.values():
            times += [each.due, each.backoff.retry_at]
        return min((time for time in times if time and time > since), default=None)

    async def offer(self) -> None:
        """Send the metadata if it is due. A VTN that cannot take it may still send events."""
        now = self._site.clock.now()
        asked = next(
            (s for s in self._subscriptions.values() if s.is_metadata and s.is_due(now)), None
        )
        if self._offer_backoff.waiting or not (self._offer_due or asked):
            return
        outbox, earlier = self._site.outbox, list(self._subscriptions.values())
        with_history = [outbox.points[name] for name in outbox.with_history]
        message = m.RegisterReport(
            request_id=new_request_id(),
            reports=points_to_metadata(outbox.points.values(), now, HELD)
            + history_to_metadata(with_history, now, HELD),
            ven_id=self._channel.ven_id,
            report_request_id=asked.id if asked else "",  # rule 311
        )
        try:
            answer = await self._channel.send(message)
            if not answer.result.ok:
                raise LinkError(self._channel.refusal(message, answer.result))
            if asked and asked.delivered(None, now):
                self._subscriptions.pop(asked.id, None)
            self._offer_due = False
            self._subscriptions = {  # rule 306; a request pushed meanwhile answers this metadata
                key: each
                for key, each in self._subscriptions.items()
                if each.is_metadata or each not in earlier
            }
            if isinstance(answer.message, m.RegisteredReport) and answer.message.requests:
                created = self.create(answer.message.requests, message.request_id)  # rule 344
                await self._channel.send(created)
        except NotRegisteredError:
            raise
        except LinkError as error:
            self._offer_backoff.failed(error)

    def create(self, requests: Iterable[ReportRequest], request_id: str) -> m.CreatedReport:
        """Take each request that can be served; the answer names the first that cannot."""
        result = Result(request_id=request_id)
        for request in requests:
            try:
                known = request.report_request_id in self._subscriptions
                if not known and len(self._subscriptions) >= MAX_REQUESTS:
                    raise ApplicationError(
                        Code.DEPLOYMENT_OTHER, f"the VEN serves at most {MAX_REQUESTS} requests"
                    )
                self._subscriptions[request.report_request_id] = Subscription(request, self._site)
            except ApplicationError as error:
                if result.ok:
                    log.warning("refusing a report request: %s", error)
                    result = Result(code=error.code, description=str(error), request_id=request_id)
        return m.CreatedReport(result=result, pending=self.pending(), ven_id=self._channel.ven_id)

    def cancel(self, message: m.CancelReport) -> m.CanceledReport:
        result = Result(request_id=message.request_id)
        if not self._end_requests(message):  # rule 336
            result = Result(
                code=Code.INVALID_ID,
                description="unknown reportRequestID",
                request_id=message.request_id,
            )
        return m.CanceledReport(result=result, pending=self.pending(), ven_id=self._channel.ven_id)

    def pending(self) -> tuple[str, ...]:
        return tuple(self._subscriptions)  # rule 329

    async def send(self) -> None:
        """One round of what is due. Measurements share a message, unless one of them failed."""
        now = self._site.clock.now()
        self._backlog = False
        shared: list[_Parcel] = []
        room = most = self._channel.carrier.max_values
        for each in list(self._subscriptions.values()):
            if each.is_metadata or not each.is_due(now) or each.id not in self._subscriptions:
                continue
            alone = each.is_forecast or each.is_status or each.backoff.retry_at is not None
            if not alone and room <= 0:
                self._backlog = True
                continue
            readings, batch = each.collect(most if alone else room)
            if not readings:
                self._move_on(each, batch)
                continue
            report = readings_to_report(readings, self._site.outbox.points, each.id, now)
            if each.is_history:
                report = replace(report, specifier_id=each.specifier_id, name=HISTORY_REPORT)
            if alone:
                if not await self._deliver([_Parcel(each, report, batch)]):
                    self._backlog = True  # the rest may time out too, so a poll goes first
                    return
            else:
                shared.append(_Parcel(each, report, batch))
                room -= len(readings)
        if shared:
            await self._deliver(shared)

    async def _deliver(self, parcels: list[_Parcel]) -> bool:
        """Whether they arrived. If not, each of their requests backs off."""
        message = m.UpdateReport(
            request_id=new_request_id(),
            reports=tuple(parcel.report for parcel in parcels),
            ven_id=self._channel.ven_id,
        )
        try:
            answer = await self._channel.send(message)
            if parcels[0].subscription.is_forecast:
                self.forecast_bytes_sent += answer.bytes_sent
            self._judge(message, answer.result)
            for parcel in parcels:
                self._move_on(parcel.subscription, parcel.batch)
        except NotRegisteredError:
            raise
        except (LinkError, JournalError) as error:
            if self._gives_up_status(parcels[0], error):
                return True
            for place, parcel in enumerate(parcels):
                parcel.subscription.backoff.failed(error, quietly=place > 0)
            return False
        if isinstance(answer.message, m.UpdatedReport) and answer.message.cancel:
            self._end_requests(answer.message.cancel)  # rule 328
        return True

    def _gives_up_status(self, parcel: _Parcel, error: Exception) -> bool:
        """openleadr asks for statuses and fails on each, so they go alone and are not repeated."""
        if not (parcel.subscription.is_status and getattr(error, "status", None) == 500):
            return False
        if not self._status_has_failed:
            log.warning("%s; statuses that the VTN fails on are given up", error)
        self._status_has_failed = True
        self._move_on(parcel.subscription, parcel.batch)
        return True

    def _judge(self, message: m.UpdateReport, result: Result) -> None:
        """Raise `LinkError` if the readings are to be sent again."""
        if result.ok:
            if not self._offer_due:
                self._offer_backoff.succeeded()
            return
        refusal = LinkError(self._channel.refusal(message, result))
        if result.code == Code.INVALID_DATA and len(message.reports) == 1:
            log.error("%s; those readings are given up, lest they hold up the rest", refusal)
            return
        if result.code == Code.INVALID_ID:  # the VTN has lost its requests
            self.reset()
            self._offer_backoff.failed(refusal, quietly=True)
        raise refusal

    def _move_on(self, subscription: Subscription, batch: Batch | None) -> None:
        if subscription.delivered(batch, self._site.clock.now()):
            self._subscriptions.pop(subscription.id, None)
        subscription.backoff.succeeded()
        self._backlog |= batch is not None and batch.is_full

    def _end_requests(self, message: m.CancelReport) -> bool:
        """Whether all of them were known."""
        known = [key for key in set(message.report_request_ids) if key in self._subscriptions]
        for key in known:
            if message.report_to_follow:
                self._subscriptions[key].finish(self._site.clock.now())
                self._backlog = True
            else:
                del self._subscriptions[key]
        return len(known) == len(set(message.report_request_ids))
