"""Rules that several trading messages share: what they refer to, their power and their money."""

from collections.abc import Iterable, Iterator

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.rules.knowledge import Knowledge, same_id
from flexadr.profiles.uftp.rules.reasons import Finding, Reason
from flexadr.profiles.uftp.scalars import spell


def check_power(powers_w: Iterable[int], known: Knowledge) -> Iterator[Finding]:
    if max(map(abs, powers_w)) > known.max_power_w:
        yield Finding(Reason.POWER_VALUE, f"the limit is {known.max_power_w} W")


def check_currency(currency: str, known: Knowledge) -> Iterator[Finding]:
    if currency != known.market.currency:
        yield Finding(Reason.INVALID_MESSAGE, f"this market's Currency is {known.market.currency}")


def check_contract(contract_id: str | None, known: Knowledge) -> Iterator[Finding]:
    if contract_id and known.contracts is not None and contract_id not in known.contracts:
        yield Finding(Reason.UNKNOWN_REFERENCE, "ContractID")


def check_basis(message: m.FlexOffer | m.FlexOrder, known: Knowledge) -> Iterator[Finding]:
    """The contract and the baseline. A prognosis is a conversation of its own."""
    yield from check_currency(message.currency, known)
    yield from check_contract(message.contract_id, known)
    baseline = message.baseline_reference
    if baseline and known.baselines is not None and baseline not in known.baselines:
        yield Finding(Reason.UNKNOWN_REFERENCE, "BaselineReference")
    if message.d_prognosis_message_id is None:
        return
    for prognosis in known.standing(m.DPrognosis):
        if same_id(prognosis.message_id, message.d_prognosis_message_id):
            yield from check_follows(message, prognosis, known)
            return
    yield Finding(Reason.UNKNOWN_REFERENCE, "D-PrognosisMessageID")


def check_follows(
    message: m.FlexMessage, earlier: m.FlexMessage, known: Knowledge
) -> Iterator[Finding]:
    if message.period != earlier.period:
        yield Finding(Reason.PERIOD_MISMATCH, f"the {earlier.tag()} is for {earlier.period}")
    if message.congestion_point != earlier.congestion_point:
        detail = f"the {earlier.tag()} is for {earlier.congestion_point}"
        yield Finding(Reason.CONGESTION_POINT, detail)
    expires = getattr(earlier, "expiration_date_time", None)
    if expires is not None and expires <= known.now:
        yield Finding(Reason.EXPIRED, f"at {spell(expires)}")


def check_revision(revision: int, earlier: Iterable[int]) -> Iterator[Finding]:
    latest = max(earlier, default=None)
    if latest is not None and revision <= latest:
        yield Finding(Reason.SUBORDINATE, f"revision {latest} has been received")


def same_place(first: m.FlexMessage, second: m.FlexMessage) -> bool:
    return (first.period, first.congestion_point) == (second.period, second.congestion_point)
