"""Made-up UFTP messages of every type, and the published schemas to judge them by."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cache

from lxml import etree

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp import parts as p
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.responses import respond
from flexadr.profiles.uftp.rules import Finding, Reason
from flexadr.profiles.uftp.settlement import settle_isp

AGR, DSO, CRO = "agr.example", "dso.example", "cro.example"
POINT, CONNECTION = "ea1.2026-01.example.dso:point-1", "ean.871685900012636543"
NOW, DAY = datetime(2026, 3, 4, 9, tzinfo=UTC), date(2026, 3, 5)
MARKET = Market()
EVENING = (MARKET.isp_start(DAY, 69), MARKET.isp_end(DAY, 72))


@cache
def _schema(shared_data, version, role):
    return etree.XMLSchema(file=str(shared_data / "uftp" / "xsd" / version / f"UFTP-{role}.xsd"))


def schema_accepts(shared_data, xml, version):
    """lxml's verdict. `version` names a folder: 3.0.0, 3.1.0 or 3.1.0-ean18."""
    document = etree.fromstring(xml)
    role = "dso" if document.tag.startswith("DSO") else "agr"
    return _schema(shared_data, version, role).validate(document)


def changed(element, **fields):
    return type(element).model_validate(dict(element) | fields)


def powers(*runs, kind=p.PowerIsp):
    return [kind(start=start, duration=count, power=watts) for start, count, watts in runs]


def band(start, count, low_w, high_w, disposition="Requested"):
    return p.RequestIsp(
        start=start, duration=count, min_power=low_w, max_power=high_w, disposition=disposition
    )


class Samples:
    """One trade that breaks no rule at `NOW`, with the register's messages beside it."""

    def __init__(self, version=m.V3_1):
        self.version = version
        self._trade()
        self._aftermath()
        self._register()

    def header(self, sender, recipient, within=None):
        return m.new_header(sender, recipient, NOW, self.version, within and within.conversation_id)

    def _trade(self):
        flex = MARKET.flex_header(DAY, POINT)
        newer = {"unsolicited": False} if self.version == m.V3_1 else {}
        self.prognosis = m.DPrognosis(
            **self.header(AGR, DSO),
            **flex,
            revision=1,
            isps=powers((1, 96, 50_000), kind=p.PrognosisIsp),
        )
        flex["contract_id"] = "c-1"
        self.reservation = m.FlexReservationUpdate(
            **self.header(DSO, AGR), **flex, reference="r-1", isps=powers((69, 4, -20_000))
        )
        self.request = m.FlexRequest(
            **self.header(DSO, AGR),
            **flex,
            revision=1,
            expiration_date_time=NOW + timedelta(hours=2),
            service_type="relief",
            isps=[band(69, 4, -20_000, 0), band(73, 4, -9000, 9000, "Available")],
        )
        flex |= newer | {"currency": "EUR", "baseline_reference": "b-1"}
        flex["d_prognosis_message_id"] = self.prognosis.message_id
        isps = powers((69, 4, -10_001), (73, 1, 4000))
        self.option = p.OfferOption(
            option_reference="a", price="12.55", min_activation_factor="0.5", isps=isps
        )
        self.offer = m.FlexOffer(
            **self.header(AGR, DSO, self.request),
            **flex,
            expiration_date_time=NOW + timedelta(hours=3),
            flex_request_message_id=self.request.message_id,
            options=[self.option],
        )
        cites = {"flex_offer_message_id": self.offer.message_id}
        self.revocation = m.FlexOfferRevocation(**self.header(AGR, DSO, self.offer), **cites)
        self.order = m.FlexOrder(
            **self.header(DSO, AGR, self.offer),
            **flex | cites | ({"service_type": "relief"} if newer else {}),
            price="12.55",
            order_reference="o-1",
            option_reference="a",
            isps=isps,
        )

    def _aftermath(self):
        readings = [p.MeteringIsp(start=n, value="40.5") for n in range(69, 74)]
        self.metering = m.Metering(
            **self.header(AGR, DSO),
            revision=1,
            isp_duration=MARKET.isp_duration,
            time_zone=MARKET.time_zone,
            currency="EUR",
            period=DAY,
            ean="E1234567890123456",
            profiles=[p.MeteringProfile(profile_type="Power", unit="kW", isps=readings)],
        )
        self.item = p.OrderSettlement(
            order_reference="o-1",
            period=DAY,
            contract_id="c-1",
            d_prognosis_message_id=self.prognosis.message_id,
            baseline_reference="b-1",
            congestion_point=POINT,
            price=Decimal(12),
            net_settlement=Decimal(12),
            isps=[settle_isp(69, 50_000, -10_001, 40_500)],
        )
        kinds = ("reserved", "requested", "available", "offered", "ordered")
        reserved = p.ContractIsp(start=69, **{f"{kind}_power": -5 for kind in kinds})
        days = [p.ContractPeriod(period=DAY, isps=[reserved])]
        self.settlement = m.FlexSettlement(
            **self.header(DSO, AGR),
            result="Accepted",
            period_start=date(2026, 3, 1),
            period_end=date(2026, 3, 31),
            currency="EUR",
            orders=[self.item],
            contracts=[p.ContractSettlement(contract_id="c-1", periods=days)],
        )

    def _register(self):
        zone, dates = {"time_zone": MARKET.time_zone}, {"start_period": DAY, "end_period": DAY}
        self.connection = p.DatedConnection(entity_address=CONNECTION, **dates)
        self.point = p.DatedPoint(
            entity_address=POINT,
            mutex_offers_supported=True,
            day_ahead_redispatch_by="AGR",
            intraday_redispatch_by="DSO",
            connections=[self.connection],
            **dates,
        )
        by_agr, by_dso = (lambda: self.header(AGR, CRO)), (lambda: self.header(DSO, CRO))
        self.agr_update = m.AgrPortfolioUpdate(**by_agr(), **zone, connections=[self.connection])
        self.agr_query = m.AgrPortfolioQuery(**by_agr(), **zone, period=DAY)
        self.dso_update = m.DsoPortfolioUpdate(**by_dso(), **zone, points=[self.point])
        self.dso_query = m.DsoPortfolioQuery(**by_dso(), **zone, period=DAY, entity_address=POINT)
        self.test = m.TestMessage(**by_agr())

    def every_type(self):
        """Each request, and a response to it with all its kinds of children."""
        requests = [each for each in vars(self).values() if isinstance(each, m.Message)]
        refusal = [Finding(Reason.BARRED_SENDER)]
        view = respond(self.agr_query, CRO, NOW, refusal).views[0]
        served = p.ServedConnection(entity_address=CONNECTION, agr_domain=AGR)
        status = p.OrderStatus(flex_order_message_id=self.order.message_id, is_validated=True)
        loose = [p.Connection(entity_address=CONNECTION)]
        content = {
            m.DPrognosis: {"orders": [status]},
            m.AgrPortfolioQuery: {"views": [changed(view, connections=loose)]},
            m.DsoPortfolioQuery: {
                "points": [p.ServedPoint(entity_address=POINT, connections=[served])]
            },
        }
        return requests + [
            respond(each, each.recipient_domain, NOW, refusal, **content.get(type(each), {}))
            for each in requests
        ]
