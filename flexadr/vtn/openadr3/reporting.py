"""Reports: kept as written, and taken into the readings and answers that 2.0 feeds too."""

from flexadr.profiles.openadr3.objects import Report, WireEvent
from flexadr.profiles.openadr3.report_reading import ReportContent, read_report
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.answering import Answering
from flexadr.vtn.openadr3.entries import TELEMETRY, Entry
from flexadr.vtn.openadr3.ledger import Ledger
from flexadr.vtn.openadr3.reading import Reader
from flexadr.vtn.openadr3.writing import Order, dangling
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.readings import Readings
from flexadr.vtn.store.database import Transaction

TELEMETRY_KEPT = 20


class Reporting:
    def __init__(
        self,
        context: Context,
        readings: Readings,
        reader: Reader,
        ledger: Ledger,
        answering: Answering,
    ) -> None:
        self._database, self._readings = context.database, readings
        self._reader, self._ledger, self._answering = reader, ledger, answering

    async def put(self, order: Order, request: Report) -> Entry:
        caller, site = order.caller, order.caller.site
        if order.id:
            await self._reader.get(caller, "REPORT", order.id)
        try:
            event = await self._reader.get(caller, "EVENT", request.event_id)
        except NotFoundError:
            raise dangling("eventID") from None
        assert isinstance(event.document, WireEvent)
        content = ReportContent()
        if site:
            content = read_report(self._ledger.stamped(request, None), event.document)
        answers = self._answering.answers(site, event, content.opt) if site else []

        def work(transaction: Transaction) -> Entry:
            connection = transaction.connection
            old = order.old(connection)
            if not store.count(connection, "EVENT", id=event.id):
                raise dangling("eventID")
            origin, owner = (old.origin, old.owner) if old else (order.origin, caller.client_id)
            named = request.model_copy(update={"client_id": owner, "program_id": event.parent})
            entry = Entry(self._ledger.stamped(named, old), origin, owner, event.id)
            entry = self._ledger.save(transaction, entry, old)
            if event.id == TELEMETRY:
                store.trim_telemetry(connection, owner, TELEMETRY_KEPT)
            if site and content.readings:
                self._readings.extend_offer(transaction, site, content.points.values())
                self._readings.record_in(transaction, site, content.readings)
            return entry

        entry = await self._database.write(work, sites=[site.id] if site else None)
        if site:
            await self._answering.record(site, answers)
        return entry
