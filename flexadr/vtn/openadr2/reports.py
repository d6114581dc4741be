"""EiReport."""

from pydantic import TypeAdapter

from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.metadata import METADATA
from flexadr.vtn.openadr2.registration import accepted
from flexadr.vtn.openadr2.report_plan import ReportPlan
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.services.bundle import Services

_PLANS_KEPT_IN_MEMORY = 10_000
_PLAN = TypeAdapter(ReportPlan)


class ReportExchange:
    def __init__(self, services: Services) -> None:
        self._services = services
        # A plan holds only while its VEN's record is the same, since registering makes a new one.
        self._plans: dict[str, tuple[EnrolledVen, ReportPlan]] = {}
        # The VENs that are owed our metadata, each with the reportRequestID that asked for it.
        self.metadata_owed: dict[str, str] = {}

    def own_metadata(self, ven: EnrolledVen) -> messages.Message:
        """This VTN offers no reports, and must still say so (rule 301)."""
        return messages.RegisterReport(
            request_id=new_id("metadata"),
            ven_id=ven.id,
            report_request_id=self.metadata_owed.pop(ven.id),
        )

    async def register(
        self, message: messages.RegisterReport, ven: EnrolledVen
    ) -> messages.Message:
        """New metadata replaces the old and ends its requests (rule 306)."""
        services = self._services
        plan = ReportPlan.for_metadata(message.reports, services.settings.report_period)
        await services.readings.offer(ven, plan.points(), _PLAN.dump_json(plan).decode())
        self._keep(ven, plan)
        self.metadata_owed.setdefault(ven.id, "")
        return messages.RegisteredReport(  # rule 344
            result=accepted(message.request_id),
            requests=plan.requests(services.clock.now()),
            ven_id=ven.id,
        )

    async def update(self, message: messages.UpdateReport, ven: EnrolledVen) -> messages.Message:
        plan = await self._plan(ven)
        await self._services.readings.record(ven, plan.read(message.reports))
        return messages.UpdatedReport(result=accepted(message.request_id), ven_id=ven.id)

    async def create(self, message: messages.CreateReport, ven: EnrolledVen) -> messages.Message:
        if any(request.specifier_id != METADATA for request in message.requests):  # rule 304
            raise ApplicationError(Code.INVALID_ID, "this VTN offers no report but its metadata")
        request_id = message.requests[0].report_request_id
        self.metadata_owed[ven.id] = request_id
        return messages.CreatedReport(
            result=accepted(message.request_id), pending=(request_id,), ven_id=ven.id
        )

    async def cancel(self, message: messages.CancelReport, ven: EnrolledVen) -> messages.Message:
        if set(message.report_request_ids) != {self.metadata_owed.get(ven.id)}:  # rule 336
            raise ApplicationError(Code.INVALID_ID, "no such report request is running")
        del self.metadata_owed[ven.id]
        return messages.CanceledReport(result=accepted(message.request_id), ven_id=ven.id)

    async def _plan(self, ven: EnrolledVen) -> ReportPlan:
        kept = self._plans.get(ven.id)
        if kept is not None and kept[0] is ven:
            return kept[1]
        stored = await self._services.readings.session(ven)
        plan = _PLAN.validate_json(stored) if stored else ReportPlan({}, {})
        if self._plans.get(ven.id) is kept:  # else newer metadata came in meanwhile
            self._keep(ven, plan)
        return plan

    def _keep(self, ven: EnrolledVen, plan: ReportPlan) -> None:
        self._plans[ven.id] = (ven, plan)
        if len(self._plans) > _PLANS_KEPT_IN_MEMORY:
            del self._plans[next(iter(self._plans))]
