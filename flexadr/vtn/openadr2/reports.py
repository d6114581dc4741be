"""EiReport, from the VEN to the VTN: its metadata, our requests, and its readings."""

import logging
from collections import OrderedDict
from collections.abc import Collection
from functools import partial

from pydantic import TypeAdapter
from sqlalchemy import Connection

from flexadr.core.errors import InputError
from flexadr.core.times import DAY
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import encode
from flexadr.profiles.openadr2.parts import ReportRequest
from flexadr.vtn.errors import FieldError
from flexadr.vtn.openadr2.backend import Backend, accepted
from flexadr.vtn.openadr2.own_reports import OwnReports
from flexadr.vtn.openadr2.registration import speaking_b
from flexadr.vtn.openadr2.report_plan import (
    REQUEST_PREFIX,
    ReportPlan,
    RequestState,
    Wish,
    metadata_request,
)
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.readings import MAX_POINTS, check_offer
from flexadr.vtn.store import readings, vens
from flexadr.vtn.store.database import Transaction

log = logging.getLogger(__name__)

CANCEL_SUFFIX = "-cancel"
_POINTS_KEPT_IN_MEMORY = 300_000  # about 130 MB; a plan itself counts as two
_PLAN = TypeAdapter(ReportPlan)


def _stored_plan(connection: Connection, ven_id: str) -> ReportPlan:
    stored = vens.session(connection, ven_id)
    return _PLAN.validate_json(stored) if stored else ReportPlan({}, {})


class ReportExchange:
    """An order in the mailbox has the reportRequestID as its reference and as its requestID."""

    def __init__(self, backend: Backend, own: OwnReports) -> None:
        self._context, self._readings, self._own = backend.context, backend.readings, own
        self._database, self._mailbox = backend.context.database, backend.context.mailbox
        # A plan holds only while its VEN's record is the same, since registering makes a new one.
        self._plans: OrderedDict[str, tuple[EnrolledVen, ReportPlan]] = OrderedDict()
        self._points_kept = 0
        self._database.peers.share("report plan", self._keep, str, ReportPlan)

    async def register(
        self, message: messages.RegisterReport, ven: EnrolledVen
    ) -> messages.Message:
        """New metadata replaces the old and ends its requests (rule 306)."""
        plan = ReportPlan.for_metadata(message.reports, self._context.settings.report_period)
        if len(plan.sources()) > 2 * MAX_POINTS:
            raise InputError(f"a VEN may offer {MAX_POINTS} points, each also as history")

        def work(transaction: Transaction) -> None:
            self._mailbox.discard(transaction, ven.id, REQUEST_PREFIX)
            self._save(transaction, ven, plan)

        await self._database.write(work, sites=[ven.id])
        self._own.owe_metadata(ven.id)
        now = self._context.clock.now()
        its_now = min([now, *(each.created_at for each in message.reports)])  # it may be slow
        return messages.RegisteredReport(  # rule 344
            result=accepted(message.request_id),
            requests=plan.requests(max(its_now, now - 7 * DAY)),
            ven_id=ven.id,
        )

    async def update(self, message: messages.UpdateReport, ven: EnrolledVen) -> messages.Message:
        plan = await self.plan(ven)
        await self._readings.record(ven, plan.read(message.reports))
        served = {report.report_request_id: None for report in message.reports}
        await self._settle(ven, served)
        ended = tuple(key for key in served if plan.states.get(key) is RequestState.CANCELLED)
        cancel = _cancellation(ven, message.request_id, ended) if ended else None  # rule 328
        return messages.UpdatedReport(
            result=accepted(message.request_id), cancel=cancel, ven_id=ven.id
        )

    async def created(self, message: messages.CreatedReport, ven: EnrolledVen) -> messages.Message:
        result = message.result
        refused = [] if result.ok else [result.request_id]
        await self._settle(ven, [result.request_id, *message.pending], refused)
        if refused:
            log.warning(
                "VEN %s refused a report request with %d: %.200r",
                *(ven.name, result.code, result.description),
            )
        return messages.Response(result=accepted(result.request_id), ven_id=ven.id)

    async def cancelled(
        self, message: messages.CanceledReport, ven: EnrolledVen
    ) -> messages.Message:
        await self._settle(ven, [message.result.request_id])
        return messages.Response(result=accepted(message.result.request_id), ven_id=ven.id)

    async def ask(self, name: str, wish: Wish | None) -> list[str]:
        """Request readings or (None) the metadata. Returns the requests' IDs."""
        now = self._context.clock.now()

        def work(transaction: Transaction) -> list[str]:
            ven = speaking_b(vens.named(transaction.connection, name))
            requests: list[ReportRequest] = [metadata_request()]
            if wish is not None:
                plan, requests = _stored_plan(transaction.connection, ven.id).with_wish(wish, now)
                self._save(transaction, ven, plan)
            for each in requests:
                key = each.report_request_id
                message = messages.CreateReport(request_id=key, requests=(each,), ven_id=ven.id)
                self._mailbox.put(transaction, ven.id, key, encode(message))
            return [each.report_request_id for each in requests]

        return await self._database.write(work)

    async def end(self, name: str, request_ids: Collection[str], last_report: bool) -> None:
        def work(transaction: Transaction) -> None:
            ven = speaking_b(vens.named(transaction.connection, name))
            plan = _stored_plan(transaction.connection, ven.id)
            for key in request_ids:
                if key not in plan.requested:
                    raise FieldError("ids", f"{name!r} has no report request {key[:80]!r}")
                self._mailbox.discard(transaction, ven.id, key)
                message = _cancellation(ven, key + CANCEL_SUFFIX, (key,), last_report)
                self._mailbox.put(transaction, ven.id, message.request_id, encode(message))
            state = RequestState.ENDING if last_report else RequestState.CANCELLED
            self._save(transaction, ven, plan.with_state(request_ids, state))

        await self._database.write(work)

    async def plan(self, ven: EnrolledVen) -> ReportPlan:
        kept = self._plans.get(ven.id)
        if kept is not None and kept[0] is ven:
            return kept[1]
        plan = await self._database.read(partial(_stored_plan, ven_id=ven.id))
        if self._plans.get(ven.id) is kept:  # else a newer plan came in meanwhile
            self._keep(ven.id, plan)
        return plan

    async def _settle(
        self, ven: EnrolledVen, references: Collection[str], refused: Collection[str] = ()
    ) -> None:
        held = {key for key in references if self._mailbox.holds(ven.id, key)}
        held = {key for key in held if key.startswith(REQUEST_PREFIX)}

        def work(transaction: Transaction) -> None:
            for key in held:
                self._mailbox.discard(transaction, ven.id, key)
            if refused:
                plan = _stored_plan(transaction.connection, ven.id)
                self._save(transaction, ven, plan.with_state(refused, RequestState.REFUSED))

        if held:
            await self._database.write(work, sites=[ven.id])

    def _save(self, transaction: Transaction, ven: EnrolledVen, plan: ReportPlan) -> None:
        points = plan.points()
        check_offer(points)
        readings.replace_points(transaction.connection, ven.key, points)
        vens.save_session(transaction.connection, ven.id, _PLAN.dump_json(plan).decode())
        transaction.after_commit(partial(self._keep, ven.id, plan))

    def _keep(self, ven_id: str, plan: ReportPlan) -> None:
        if old := self._plans.pop(ven_id, None):
            self._points_kept -= _size(old[1])
        if ven := self._context.roster.with_id(ven_id):
            self._plans[ven_id] = (ven, plan)
            self._points_kept += _size(plan)
        while self._points_kept > _POINTS_KEPT_IN_MEMORY:
            _, (_, oldest) = self._plans.popitem(last=False)
            self._points_kept -= _size(oldest)


def _size(plan: ReportPlan) -> int:
    return 2 + sum(map(len, plan.offered.values()))


def _cancellation(
    ven: EnrolledVen, request_id: str, ended: tuple[str, ...], last_report: bool = False
) -> messages.CancelReport:
    return messages.CancelReport(
        request_id=request_id, report_request_ids=ended, report_to_follow=last_report, ven_id=ven.id
    )
