"""A settlement's contract items, against what the aggregator knows of the contract's days."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from flexadr.profiles.uftp.parts import ContractIsp, ContractPeriod
from flexadr.profiles.uftp.power import Watts


@dataclass(frozen=True)
class ContractDay:
    """Sizes in watts by ISP: the most that was requested and offered, and what was ordered.

    `reserved` is None where no FlexReservationUpdate came, since only the contract then says it.
    """

    reserved: Watts | None = None
    requested: Watts = field(default_factory=dict)
    offered: Watts = field(default_factory=dict)
    ordered: Watts = field(default_factory=dict)


def contract_differences(
    billed: ContractPeriod, own: ContractDay, isp_count: int, tolerance_w: int = 1
) -> Iterator[str]:
    """Only sizes are compared, and only of the optional attributes that are given.

    The standard leaves open which end of a request's band counts, and which of several offers. So
    those two differ only where they make the aggregator seem to have offered too little.
    """
    for isp in billed.isps:
        if isp.start + isp.duration - 1 > isp_count:
            yield f"ISP {isp.start} runs past the day's end"
            continue
        for number in isp.numbers:
            for name, their_w, our_w in _unlike(isp, number, own, tolerance_w):
                yield f"ISP {number}: {name} is {their_w} W, we make it {our_w} W"


def _unlike(
    isp: ContractIsp, number: int, own: ContractDay, tolerance_w: int
) -> Iterator[tuple[str, int, int]]:
    reserved_w = abs(isp.reserved_power)
    if own.reserved is not None and abs(reserved_w - own.reserved.get(number, 0)) > tolerance_w:
        yield "ReservedPower", reserved_w, own.reserved.get(number, 0)
    due_w = min(reserved_w, own.requested.get(number, 0))
    if isp.requested_power is not None:
        if abs(isp.requested_power) > due_w + tolerance_w:
            yield "RequestedPower", abs(isp.requested_power), due_w
        due_w = min(due_w, abs(isp.requested_power))
    covered_w = min(due_w, own.offered.get(number, 0))
    if isp.offered_power is not None and abs(isp.offered_power) < covered_w - tolerance_w:
        yield "OfferedPower", abs(isp.offered_power), covered_w
    ordered_w = own.ordered.get(number, 0)
    if isp.ordered_power is not None and abs(abs(isp.ordered_power) - ordered_w) > tolerance_w:
        yield "OrderedPower", abs(isp.ordered_power), ordered_w
