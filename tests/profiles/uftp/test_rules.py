from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from uuid import uuid4

import pytest

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp import parts as p
from flexadr.profiles.uftp.orders import purchase_of
from flexadr.profiles.uftp.responses import respond
from flexadr.profiles.uftp.rules import Finding, Knowledge, Reason, check, check_repeat
from tests.support.uftp_samples import (
    AGR,
    DSO,
    EVENING,
    NOW,
    POINT,
    Samples,
    band,
    changed,
    powers,
)

S = Samples()
HOUR, OTHER_ID = timedelta(hours=1), str(uuid4())
APRIL = datetime(2026, 4, 2, tzinfo=UTC)
ELSEWHERE = "ean.111111111111"
BEFORE = {
    m.FlexOffer: [S.prognosis, S.request],
    m.FlexOrder: [S.prognosis, S.request, S.offer],
    m.FlexOfferRevocation: [S.offer],
    m.FlexSettlement: [S.order],
}


def findings(message, also=(), signer=None, signer_role=None, **known):
    roles = m.DIRECTIONS[type(message)]
    known = {
        "domain": f"{roles[1].lower()}.example",
        "role": roles[1],
        "now": APRIL if isinstance(message, m.FlexSettlement | m.Metering) else NOW,
        "history": [*BEFORE.get(type(message), []), *also],
        "points": {POINT},
        "contracts": {"c-1"},
        "baselines": {"b-1"},
        **known,
    }
    signer = signer or message.sender_domain
    return check(message, signer, signer_role or roles[0], Knowledge(**known))


def again(message, **fields):
    return changed(message, message_id=str(uuid4()), **fields)


def answer(message, *reasons):
    return respond(message, message.recipient_domain, NOW, [Finding(each) for each in reasons])


def offering(*runs):
    return {"options": [changed(S.option, isps=powers(*runs))]}


def prognosis(*runs):
    return {"isps": powers(*runs, kind=p.PrognosisIsp)}


PART = {"activation_factor": "0.8", "isps": powers((69, 4, -8001), (73, 1, 3200)), "price": "10.04"}
UNSOLICITED = {"unsolicited": True, "flex_offer_message_id": None}
TWO_OPTIONS = {"options": [S.option, changed(S.option, option_reference="b", price="1")]}
FEBRUARY = again(S.settlement, period_start=date(2026, 2, 1), period_end=date(2026, 2, 27))
OTHER_POINT = changed(S.point, entity_address=ELSEWHERE)
REVERSED = changed(S.connection, end_period=date(2026, 1, 1))

# The message, what is changed in it, what is different in the recipient's state, and the reason.
BROKEN = [
    (S.request, {}, {"signer": "other.example"}, "Invalid Sender"),
    (S.request, {}, {"signer_role": p.Role.CRO}, "Invalid Message"),
    (S.request, {}, {"role": p.Role.DSO}, "Invalid Message"),
    (S.request, {"recipient_domain": "other.example"}, {}, "Unknown Recipient"),
    (S.request, {}, {"barred": True}, "Barred Sender"),
    (S.request, {"isp_duration": "PT30M"}, {}, "ISP duration rejected: this market's is PT15M"),
    (S.request, {"time_zone": "Europe/London"}, {}, "Time zone rejected"),
    (S.request, {"time_zone": "Europe/Nowhere"}, {}, "Time zone rejected"),
    (S.request, {"congestion_point": ELSEWHERE}, {}, "Invalid congestion point"),
    (S.request, {"period": date(2026, 3, 3)}, {}, "Period out of bounds"),
    (S.request, {"isps": [band(96, 2, -1, 0)]}, {}, "ISPs out of bounds: 96 to 97"),
    (S.request, {"isps": [band(1, 2**63 - 1, -1, 0)]}, {}, "ISPs out of bounds"),
    (S.request, {"period": date(2026, 3, 29), "isps": [band(93, 1, -1, 0)]}, {}, "ISPs out of"),
    (S.request, {"isps": [band(4, 1, -1, 0), band(1, 4, -1, 0)]}, {}, "ISP conflict: ISP 4"),
    (S.request, {"expiration_date_time": NOW}, {}, "ExpirationDateTime out of bounds"),
    (S.request, {"expiration_date_time": EVENING[1] + 2 * HOUR}, {}, "ExpirationDateTime out"),
    (S.request, {"contract_id": "c-2"}, {}, "Unknown reference ContractID"),
    (S.request, {"isps": [band(69, 1, -1, 0, None)]}, {}, "Lacking Requested Disposition"),
    (S.request, {"isps": [band(69, 1, -1, 1)]}, {}, "Requested Power discrepancy"),
    (S.request, {"isps": [band(69, 1, -1, -2)]}, {}, "Power discrepancy"),
    (S.request, {}, {"also": [again(S.request, revision=2)]}, "Subordinate sequence number"),
    (S.reservation, {}, {"reservation_notice": 24 * HOUR}, "Deadline expired"),
    (S.reservation, {"isps": powers((69, 1, -20_001))}, {"also": [S.reservation]}, "Power value"),
    (S.prognosis, prognosis((1, 95, 0)), {}, "Lacking ISPs"),
    (S.prognosis, {"period": date(2026, 10, 25)}, {}, "Lacking ISPs: 96 of 100"),
    (S.prognosis, prognosis((0, 96, 0)), {}, "ISPs out of bounds"),
    (S.prognosis, prognosis((1, 96, 0), (5, -1, 0)), {}, "ISPs out of bounds"),
    (S.prognosis, {}, {"max_power_w": 49_999}, "Power value rejection: the limit is 49999 W"),
    (S.prognosis, {}, {"also": [again(S.prognosis)]}, "Subordinate sequence number"),
    (S.offer, {"conversation_id": OTHER_ID}, {}, "Unknown reference FlexRequestMessageID"),
    (S.offer, {"flex_request_message_id": None}, {}, "Unknown reference FlexRequestMessageID"),
    (S.offer, {"unsolicited": True}, {}, "Invalid Message"),
    (S.offer, {"d_prognosis_message_id": OTHER_ID}, {}, "Unknown reference D-PrognosisMessageID"),
    (S.offer, {"baseline_reference": "b-2"}, {}, "Unknown reference BaselineReference"),
    (S.offer, {"period": date(2026, 3, 6)}, {}, "Reference Period mismatch"),
    (S.offer, {}, {"now": NOW + 2 * HOUR}, "Reference message expired"),
    (S.offer, {"currency": "GBP"}, {}, "Invalid Message"),
    (S.offer, offering((73, 1, 5)), {}, "Request mismatch"),
    (S.offer, TWO_OPTIONS, {"mutex_offers": False}, "No MutEx offer support"),
    (
        S.offer,
        {"d_prognosis_message_id": None, "baseline_reference": None},
        {"history": [S.request], "needs_baseline": True},
        "No baseline",
    ),
    (S.revocation, {"sender_domain": "other.example"}, {}, "Invalid Sender"),
    (S.revocation, {}, {"history": []}, "Unknown reference FlexOfferMessageID"),
    (S.revocation, {}, {"also": [S.order, answer(S.order)]}, "Flexibility procured"),
    (S.revocation, {}, {"now": EVENING[0]}, "Period out of bounds"),
    (S.order, {"conversation_id": OTHER_ID}, {}, "Unknown reference FlexOfferMessageID"),
    (S.order, UNSOLICITED | {"unsolicited": None}, {}, "Unknown reference FlexOfferMessageID"),
    (S.order, UNSOLICITED, {"contracts": None}, "Unknown reference ContractID"),
    (S.order, UNSOLICITED, {"now": EVENING[1] + HOUR}, "Period out of bounds"),
    (S.order, {}, {"also": [answer(S.offer, Reason.NO_BASELINE)]}, "Unknown reference FlexOffer"),
    (S.order, {}, {"now": NOW + 3 * HOUR}, "Reference message expired"),
    (S.order, {}, {"also": [S.revocation]}, "Reference message revoked"),
    (S.order, {}, {"also": [again(S.order)]}, "Flexibility procured"),
    (S.order, {"option_reference": "z"}, {}, "Unknown reference OptionReference"),
    (S.order, {"isps": powers((69, 4, -10_001))}, {}, "ISP mismatch"),
    (S.order, {"isps": powers((69, 4, -10_000), (73, 1, 4000))}, {}, "Power mismatch"),
    (S.order, {"activation_factor": "0.49"}, {}, "Power mismatch"),
    (S.order, {"price": "12.5499"}, {}, "Price mismatch: it should be 12.55"),
    (S.order, PART | {"price": "12.55"}, {}, "Price mismatch"),
    (S.order, PART | {"price": "10.03"}, {}, "Price mismatch"),
    (S.metering, {}, {"now": NOW}, "Period out of bounds"),
    (S.metering, {}, {"also": [again(S.metering)]}, "Subordinate sequence number"),
    (S.metering, {"profiles": [changed(S.metering.profiles[0], unit="kWh")]}, {}, "Invalid Mess"),
    (S.settlement, {}, {"also": [again(S.order, order_reference="o-2")]}, "Missing Settlement"),
    (S.settlement, {}, {"also": [FEBRUARY]}, "PeriodStart rejected"),
    (S.settlement, {"period_end": date(2026, 4, 3)}, {}, "PeriodEnd rejected"),
    (S.settlement, {"period_start": date(2026, 3, 6)}, {}, "Period out of bounds"),
    (S.agr_query, {}, {"admitted": {DSO}}, "Unauthorized"),
    (S.agr_update, {}, {"also": [again(S.agr_update, time_stamp=NOW + HOUR)]}, "Subordinate"),
    (S.agr_update, {"connections": [REVERSED]}, {}, "Period out of bounds"),
    (S.dso_update, {}, {"registered_points": {DSO: [OTHER_POINT]}}, "Connection conflict: ean.87"),
    (S.dso_update, {}, {"registered_points": {"other.example": [S.point]}}, "Unauthorized"),
    (S.dso_update, {"points": [S.point] * 101}, {}, "Invalid Message"),
    (answer(S.offer), {}, {}, "Unknown reference FlexOfferMessageID"),
    (answer(S.offer), {"conversation_id": OTHER_ID}, {"also": [S.offer]}, "Unknown reference"),
    (answer(S.order), {"reference_id": S.request.message_id}, {"also": [S.request]}, "Unknown ref"),
]
GOOD = [
    *((each, {}, {}) for each in vars(S).values() if type(each) in m.RESPONSE_TYPES),
    (S.request, {"time_zone": "Europe/Berlin"}, {}),
    (S.request, {"isps": [band(69, 1, -1, 1)]}, {"cap_contracts": {"c-1"}}),
    (S.request, {"period": date(2026, 10, 25), "isps": [band(100, 1, -1, 0)]}, {}),
    (S.request, {"expiration_date_time": EVENING[1] + HOUR}, {}),
    (S.reservation, {"isps": powers((69, 4, -5))}, {"also": [S.reservation]}),
    (S.offer, {"version": m.V3_0, "unsolicited": None, "flex_request_message_id": None}, {}),
    (S.order, {"price": "12.5500", "option_reference": None}, {}),
    (S.order, {"flex_offer_message_id": S.offer.message_id.upper()}, {}),
    (S.order, {"isps": powers((69, 1, -10_001), (70, 3, -10_001), (73, 1, 4000))}, {}),
    (S.order, PART, {}),
    (S.order, UNSOLICITED, {}),
    (S.order, {}, {"also": [answer(S.offer, Reason.ALREADY_SUBMITTED)]}),
    (S.order, {}, {"also": [S.revocation, answer(S.revocation, Reason.PERIOD_OUT_OF_BOUNDS)]}),
    (S.revocation, {}, {"also": [S.order]}),  # it crossed the order, and wins
    (S.dso_update, {}, {"registered_points": {DSO: [S.point]}}),
    (answer(S.offer), {}, {"also": [S.offer]}),
]


@pytest.mark.parametrize(("message", "fields", "known", "reason"), BROKEN)
def test_a_broken_rule_gives_its_reason_alone(message, fields, known, reason):
    (finding,) = findings(changed(message, **fields), **known)
    assert str(finding).startswith(reason)


@pytest.mark.parametrize(("message", "fields", "known"), GOOD)
def test_what_the_rules_allow(message, fields, known):
    assert findings(changed(message, **fields), **known) == []


def test_every_reason_is_given_by_some_rule():
    given = {findings(changed(each, **f), **known)[0].reason for each, f, known, _ in BROKEN}
    given |= {check_repeat(S.order, S.order).reason, check_repeat(S.order, S.offer).reason}
    assert set(Reason) - given == {Reason.NO_CONNECTIONS}  # which only a register can tell


def test_a_repeat_is_told_by_its_content():
    assert str(check_repeat(changed(S.order), S.order)) == "Already Submitted"
    assert str(check_repeat(changed(S.order, price="1"), S.order)) == "Duplicate Identifier"


@pytest.mark.parametrize("fields", [PART, {"activation_factor": "0.8"}], ids=["scaled", "copied"])
def test_both_readings_of_a_partial_order_buy_the_same(fields):
    order = changed(S.order, **fields)
    assert findings(order) == []
    bought = purchase_of(order, S.offer)
    assert (bought.watts[69], bought.watts[73], bought.price) == (-8001, 3200, Decimal("10.04"))


def test_a_rejection_goes_to_the_signer_in_the_requests_conversation():
    found = findings(S.request, signer="other.example")
    response = respond(S.request, AGR, NOW, found, recipient="other.example")
    assert (response.recipient_domain, response.result) == ("other.example", "Rejected")
    assert response.conversation_id == S.request.conversation_id
