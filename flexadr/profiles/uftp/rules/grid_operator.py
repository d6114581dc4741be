"""Rules on what a grid operator receives."""

from collections.abc import Iterator

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.power import requested_watts, watts_of
from flexadr.profiles.uftp.rules import references
from flexadr.profiles.uftp.rules.calendar import check_expiry
from flexadr.profiles.uftp.rules.knowledge import Knowledge, same_id
from flexadr.profiles.uftp.rules.reasons import Finding, Reason, rejects


def check_prognosis(prognosis: m.DPrognosis, known: Knowledge) -> Iterator[Finding]:
    listed, count = len(watts_of(prognosis.isps)), known.market.grid(prognosis.period).count
    if listed < count:
        yield Finding(Reason.LACKING_ISPS, f"{listed} of {count}")
    yield from references.check_power((isp.power for isp in prognosis.isps), known)
    earlier = known.standing(m.DPrognosis)
    revisions = (each.revision for each in earlier if references.same_place(each, prognosis))
    yield from references.check_revision(prognosis.revision, revisions)


def check_offer(offer: m.FlexOffer, known: Knowledge) -> Iterator[Finding]:
    yield from check_expiry(offer, known)
    yield from references.check_basis(offer, known)
    powers_w = (isp.power for option in offer.options for isp in option.isps)
    yield from references.check_power(powers_w, known)
    if known.needs_baseline and not offer.baseline_reference:
        prognoses = known.standing(m.DPrognosis)
        if not any(references.same_place(each, offer) for each in prognoses):
            yield Finding(Reason.NO_BASELINE, f"send a D-Prognosis for {offer.period} first")
    if len(offer.options) > 1 and not known.mutex_offers:
        yield Finding(Reason.NO_MUTEX)
    if len({option.option_reference for option in offer.options}) < len(offer.options):
        yield Finding(Reason.INVALID_MESSAGE, "two options share an OptionReference")
    if offer.unsolicited and offer.flex_request_message_id is not None:
        yield Finding(Reason.INVALID_MESSAGE, "an unsolicited offer names no request")
    elif offer.flex_request_message_id is not None or offer.unsolicited is False:
        yield from _check_against_request(offer, known)


def _check_against_request(offer: m.FlexOffer, known: Knowledge) -> Iterator[Finding]:
    requests = known.cited(m.FlexRequest, offer.flex_request_message_id, offer)
    if not requests:
        yield Finding(Reason.UNKNOWN_REFERENCE, "FlexRequestMessageID")
        return
    yield from references.check_follows(offer, requests[0], known)
    wanted = requested_watts(requests[0]).keys()
    if all(wanted.isdisjoint(watts_of(option.isps)) for option in offer.options):
        yield Finding(Reason.REQUEST_MISMATCH, "no Requested ISP is offered")


def check_revocation(revocation: m.FlexOfferRevocation, known: Knowledge) -> Iterator[Finding]:
    offers = known.cited(m.FlexOffer, revocation.flex_offer_message_id, revocation)
    if not offers:
        yield Finding(Reason.UNKNOWN_REFERENCE, "FlexOfferMessageID")
        return
    offer = offers[0]
    if offer.sender_domain != revocation.sender_domain:
        yield Finding(Reason.INVALID_SENDER, "only an offer's sender may revoke it")
    # An order that is not yet confirmed has crossed the revocation, and loses.
    answers = known.standing(m.FlexOrderResponse)
    confirmed = {answer.reference_id.lower() for answer in answers if not rejects(answer)}
    for order in known.standing(m.FlexOrder):
        on_offer = same_id(order.flex_offer_message_id, offer.message_id)
        if on_offer and order.message_id.lower() in confirmed:
            yield Finding(Reason.PROCURED, f"by order {order.order_reference}")
    first = min(isp.start for option in offer.options for isp in option.isps)
    if known.market.isp_start(offer.period, first) <= known.now:
        yield Finding(Reason.PERIOD_OUT_OF_BOUNDS, "the offer's ISPs have begun")


def check_metering(metering: m.Metering, known: Knowledge) -> Iterator[Finding]:
    if metering.period > known.market.period_at(known.now):
        yield Finding(Reason.PERIOD_OUT_OF_BOUNDS, f"{metering.period} lies ahead")
    for profile in metering.profiles:
        if (profile.unit == "kW") != (profile.profile_type == "Power"):
            detail = f"{profile.profile_type} is not in {profile.unit}"
            yield Finding(Reason.INVALID_MESSAGE, detail)
    if len({profile.profile_type for profile in metering.profiles}) < len(metering.profiles):
        yield Finding(Reason.INVALID_MESSAGE, "a ProfileType is repeated")
    revisions = (
        each.revision
        for each in known.standing(m.Metering)
        if (each.ean.upper(), each.period) == (metering.ean.upper(), metering.period)
    )
    yield from references.check_revision(metering.revision, revisions)
