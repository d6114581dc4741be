"""The rehearsal parties against LF Energy's Python library, shapeshifter-uftp."""

import asyncio
from datetime import date, timedelta
from decimal import Decimal

import pytest
from shapeshifter_uftp import uftp
from xsdata.models.datatype import XmlDate, XmlDuration

from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.conformance.uftp.party import Party
from flexadr.conformance.uftp.reference_operator import ReferenceOperator
from flexadr.core.clock import SimulatedClock
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.settlement import Terms
from flexadr.profiles.uftp.signing import Identity, read_envelope
from tests.support.command import FLEXADR, flexadr, refusal
from tests.support.shapeshifter import shapeshifter
from tests.support.uftp_samples import (
    AGR,
    CONNECTION,
    CRO,
    DAY,
    DSO,
    EVENING,
    NOW,
    POINT,
    Samples,
    changed,
    schema_accepts,
)

ZONE = {"time_zone": "Europe/Amsterdam"}
THE_DAY = {**ZONE, "period": XmlDate.from_date(DAY)}
ISP = {"isp_duration": XmlDuration("PT15M")}


def offer_on(request):
    asked = [isp for isp in request.isps if isp.disposition.value == "Requested"]
    option = uftp.FlexOfferOption(
        option_reference="a",
        price=Decimal(40),
        min_activation_factor=Decimal("0.25"),
        isps=[uftp.FlexOfferOptionISP(start=asked[0].start, duration=len(asked), power=-10_000)],
    )
    same = ("conversation_id", "isp_duration", "time_zone", "period", "congestion_point")
    return uftp.FlexOffer(
        **{name: getattr(request, name) for name in (*same, "expiration_date_time")},
        flex_request_message_id=request.message_id,
        offer_options=[option],
    )


async def accept_settlement(agr):
    settlement = await agr.next(uftp.FlexSettlement)
    (item,) = settlement.flex_order_settlements
    status = uftp.FlexOrderSettlementStatus(
        order_reference=item.order_reference, disposition="Accepted"
    )
    await agr.accept(settlement, flex_order_settlement_statuses=[status])
    return item


def assert_all_valid(shared_data, party, version):
    assert all(each.stands for each in party.exchanges)
    for each in party.exchanges:
        if each.sent:
            payload = read_envelope(each.signed).unverified_payload
            assert schema_accepts(shared_data, each.signed, version)
            assert schema_accepts(shared_data, payload, version)


@pytest.mark.parametrize("version", ["3.0.0", "3.1.0"])
async def test_a_trade_with_its_aggregator(shared_data, version):
    clock = SimulatedClock(NOW)
    with shapeshifter("AGR", AGR, version) as agr:
        async with GridOperator(Identity.generate(DSO, Role.DSO), clock) as dso:
            dso.terms, dso.needs_baseline = Terms(penalty_per_mw=Decimal(500)), True
            dso.add_peer(agr.peer)
            dso.add_point(POINT, meters=["E871685900012636543"])
            agr.add_peer(DSO, dso.identity.public_key, dso.url)

            isps = [uftp.DPrognosisISP(start=1, duration=96, power=50_000)]
            flex = {**THE_DAY, **ISP, "congestion_point": POINT}
            await agr.send(DSO, uftp.DPrognosis(**flex, revision=1, isps=isps))
            assert (await agr.next(uftp.DPrognosisResponse)).result.value == "Accepted"
            reservation = await dso.reserve(agr.peer, POINT, EVENING, -20, "c-1")
            await agr.accept(await agr.next(uftp.FlexReservationUpdate))
            await dso.accepted(reservation)

            request = await dso.request(agr.peer, POINT, EVENING, -20)
            await agr.accept(seen := await agr.next(uftp.FlexRequest))
            withdrawn = await agr.send(DSO, offer_on(seen))
            revocation = uftp.FlexOfferRevocation(
                conversation_id=seen.conversation_id, flex_offer_message_id=withdrawn.message_id
            )
            await agr.send(DSO, revocation)
            assert (await agr.next(uftp.FlexOfferRevocationResponse)).result.value == "Accepted"
            offer = await agr.send(DSO, offer_on(seen))
            order = await dso.buy(request, max_price=Decimal(32))
            await agr.accept(ordered := await agr.next(uftp.FlexOrder))
            assert (ordered.flex_offer_message_id, ordered.price) == (offer.message_id, 32)
            assert [(isp.duration, isp.power) for isp in ordered.isps] == [(4, -8000)]
            await dso.accepted(order)

            await clock.advance(timedelta(days=2))
            profile = uftp.MeteringProfile(
                profile_type=uftp.MeteringProfileEnum.IMPORT_ENERGY,
                unit=uftp.MeteringUnit.K_WH,
                isps=[uftp.MeteringISP(start=n, value=Decimal(11)) for n in range(1, 97)],
            )
            meter = {"revision": 1, "ean": "E871685900012636543", "profiles": [profile]}
            await agr.send(DSO, uftp.Metering(**THE_DAY, **ISP, **meter))
            settlement = await dso.settle(agr.peer)
            item = await accept_settlement(agr)
            assert (item.price, item.penalty, item.net_settlement) == (24, 4, 20)
            await dso.accepted(settlement)
            assert_all_valid(shared_data, dso, version)


async def test_its_grid_operator_orders_an_offer_of_ours(shared_data):
    samples = Samples()
    with shapeshifter("DSO", DSO) as dso:
        async with Party(Identity.generate(AGR, Role.AGR), SimulatedClock(NOW)) as agr:
            agr.add_peer(dso.peer)
            dso.add_peer(AGR, agr.identity.public_key, agr.url)
            flex = {**THE_DAY, **ISP, "congestion_point": POINT}
            band = uftp.FlexRequestISP(disposition="Requested", min_power=-9, max_power=0, start=69)
            terms = {"revision": 1, "expiration_date_time": EVENING[0].isoformat()}
            await dso.send(AGR, uftp.FlexRequest(**flex, **terms, isps=[band]))
            assert (await dso.next(uftp.FlexRequestResponse)).result.value == "Accepted"
            (request,) = await agr.wait_for(m.FlexRequest)
            within = {"conversation_id": request.conversation_id}
            cites = {"flex_request_message_id": request.message_id}
            await agr.send(dso.peer, changed(samples.offer, **within, **cites))
            await dso.accept(offer := await dso.next(uftp.FlexOffer))
            (option,) = offer.offer_options
            order = uftp.FlexOrder(
                **flex,
                **within,
                flex_offer_message_id=offer.message_id,
                order_reference="o-1",
                price=option.price,
                currency=offer.currency,
                isps=[uftp.FlexOrderISP(**vars(isp)) for isp in option.isps],
            )
            await dso.send(AGR, order)
            assert (await dso.next(uftp.FlexOrderResponse)).result.value == "Accepted"
            assert_all_valid(shared_data, agr, "3.1.0")


async def test_the_register_with_its_aggregator_and_grid_operator(shared_data):
    clock, loose = SimulatedClock(NOW), "ean.222222222222"
    with shapeshifter("AGR", AGR) as agr, shapeshifter("DSO", DSO) as dso:
        async with (
            ReferenceOperator(Identity.generate(CRO, Role.CRO), clock) as cro,
            Party(Identity.generate("owner.example", Role.DSO), clock) as owner,
        ):
            for party in (agr, dso):
                party.add_peer(CRO, cro.identity.public_key, cro.url, role="CRO")
                cro.add_peer(party.peer)
            cro.register_point(DSO, Samples().point)
            await agr.send(CRO, uftp.AgrPortfolioQuery(**THE_DAY))
            nothing = await agr.next(uftp.AgrPortfolioQueryResponse)
            assert nothing.rejection_reason == "No connections available"

            since = XmlDate.from_date(date(2026, 1, 1))
            connections = [
                uftp.AgrPortfolioUpdateConnection(entity_address=address, start_period=since)
                for address in (CONNECTION, loose)
            ]
            await agr.send(CRO, uftp.AgrPortfolioUpdate(**ZONE, connections=connections))
            assert (await agr.next(uftp.AgrPortfolioUpdateResponse)).result.value == "Accepted"
            await agr.send(CRO, uftp.AgrPortfolioQuery(**THE_DAY))
            (view,) = (await agr.next(uftp.AgrPortfolioQueryResponse)).dso_views
            (point,) = view.dso_portfolios[0].congestion_points
            assert (point.entity_address, point.connections[0].entity_address) == (
                POINT,
                CONNECTION,
            )
            assert [each.entity_address for each in view.connections] == [loose]
            await dso.send(CRO, uftp.DsoPortfolioQuery(**THE_DAY, entity_address=POINT))
            served = (await dso.next(uftp.DsoPortfolioQueryResponse)).congestion_point
            assert served.connections[0].agr_domain == AGR
            assert_all_valid(shared_data, cro, "3.1.0")

            cro.add_peer(owner.as_peer())
            owner.add_peer(cro.as_peer())
            update = Samples().dso_update.model_copy(update={"sender_domain": "owner.example"})
            answer = await owner.answer(await owner.send(cro.as_peer(), update))
            assert answer.rejection_reason.startswith("Unauthorized")


async def test_the_command_runs_a_trade_and_keeps_its_key(tmp_path):
    with shapeshifter("AGR", AGR) as agr:
        options = [AGR, "--key", agr.public_key, "--url", agr.url, "--port", "0"]
        options += ["--key-file", str(tmp_path / "key.json")]
        command = [*FLEXADR, "rehearse", "grid-operator", *options, "--settle-now", "--wait", "30s"]
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        try:
            pasted = [await process.stdout.readline() for _ in range(5)][-1].decode().split()
            assert pasted[:7] == ["flexadr", "usef", "peer", "add", DSO, "--role", "DSO"]
            agr.add_peer(DSO, pasted[8], pasted[10])
            await agr.accept(request := await agr.next(uftp.FlexRequest))
            await agr.send(DSO, offer_on(request))
            await agr.accept(await agr.next(uftp.FlexOrder))
            assert (await accept_settlement(agr)).net_settlement == 40
            output = (await process.communicate())[0].decode()
        finally:
            if process.returncode is None:
                process.kill()
    assert process.returncode == 0
    assert "FlexOffer -10 kW in 1 ISP for 40.00 EUR" in output
    assert output.endswith("settled: Accepted\n")
    assert (tmp_path / "key.json").stat().st_mode & 0o077 == 0
    assert pasted[8] in flexadr("rehearse", "reference-operator", *options, "--duration=0").stdout
    (tmp_path / "key.json").write_text('{"format": 2}')
    assert "newer flexadr" in refusal("rehearse", "grid-operator", *options)
