"""Price documents from the ENTSO-E Transparency Platform (IEC 62325-451-3)."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC

import numpy as np

from flexadr.adapters.files.channel import Channel, Contents
from flexadr.adapters.files.job import Job, listed, quoted
from flexadr.adapters.files.limits import MAX_STEPS
from flexadr.adapters.files.markup import Element, elements, number_of, text_of
from flexadr.adapters.files.units import ELECTRIC
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints
from flexadr.core.times import parse_duration, parse_time

_DAY_AHEAD = "A01"
_REPEATS_OMITTED = "A03"
_MAX_VALUES_PER_BYTE = 10  # one point may stand for a whole period


@dataclass(frozen=True, slots=True, eq=False)
class _Period:
    area: str
    contract: str
    sequence: str
    currency: str
    resolution: str
    step_s: int
    starts: Ints
    prices: Floats  # per kWh


def refusal_reason(content: bytes, job: Job) -> InputError:
    reasons = [text_of(reason, "text") for _, reason in elements(content, ("Reason",), job)]
    return InputError(f"it is ENTSO-E's notice that there is no data: {listed(reasons)}")


def read_entsoe(content: bytes, job: Job) -> Contents:
    periods: list[_Period] = []
    room = min(MAX_STEPS, _MAX_VALUES_PER_BYTE * len(content))
    for _, series in elements(content, ("TimeSeries",), job):
        for element in series.iter("{*}Period"):
            periods.append(_period(series, element, room))
            room -= len(periods[-1].starts)
    if not periods:
        raise InputError("the document has no prices")
    job.note("ENTSO-E price document.")
    periods = _narrow(periods, "areas", lambda each: each.area, "", job)
    periods = _narrow(periods, "contract types", lambda each: each.contract, _DAY_AHEAD, job)
    periods = _narrow(periods, "auctions", lambda each: each.sequence, "sequence 1", job)
    periods = _narrow(periods, "currencies", lambda each: each.currency, "", job)
    periods = _one_resolution_at_a_time(periods, job)
    channel = Channel(
        "price",
        "price",
        np.concatenate([each.starts for each in periods]),
        np.concatenate([each.prices for each in periods]),
        durations_s=np.concatenate([np.full(len(each.starts), each.step_s) for each in periods]),
    )
    job.note(f"Prices for {quoted(periods[0].area)}, now in {periods[0].currency} per kWh.")
    return Contents([channel], job.options.timezone or UTC, periods[0].currency)


def _period(series: Element, period: Element, room: int) -> _Period:
    def field(name: str) -> str:
        return (series.findtext(f"{{*}}{name}") or "").strip()

    where = f"the period at line {period.sourceline}"
    start, end = (int(parse_time(text_of(period, name)).timestamp()) for name in ("start", "end"))
    resolution = text_of(period, "resolution")
    step = int(parse_duration(resolution).total_seconds())
    if step < 60 or not 0 < (count := round((end - start) / step)) <= room:
        raise InputError(f"{where} has an impossible span or resolution")
    unit = ELECTRIC.get(
        (field("price_Measure_Unit.name") or field("price_Measurement_Unit.name") or "MWH").lower()
    )
    if unit is None or not unit.per_step:
        raise InputError(f"{where} has prices that are not per MWh or kWh")
    prices = np.full(count, np.nan)
    for point in period.iter("{*}Point"):
        position = int(number_of(point, "position"))
        if not 1 <= position <= count:
            raise InputError(f"line {point.sourceline}: position {position} is outside its period")
        prices[position - 1] = number_of(point, "price.amount") / unit.factor
    if field("curveType") == _REPEATS_OMITTED:
        prices = prices[np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(count)))]
    return _Period(
        field("in_Domain.mRID"),
        field("contract_MarketAgreement.type") or _DAY_AHEAD,
        f"sequence {field('classificationSequence_AttributeInstanceComponent.position') or 1}",
        field("currency_Unit.name").upper()[:3],
        resolution,
        step,
        start + step * np.arange(count),
        prices,
    )


def _narrow(
    periods: list[_Period], what: str, key: Callable[[_Period], str], usual: str, job: Job
) -> list[_Period]:
    names = list(dict.fromkeys(map(key, periods)))
    chosen = job.selected(names) or ([usual] if usual in names else names)
    if len(chosen) > 1:
        raise InputError(f"it has the {what} {listed(names)}; choose one with --select")
    if len(names) > 1:
        job.note(f"Of the {what} {listed(names)}, read {quoted(chosen[0])}; --select changes that.")
    return [each for each in periods if key(each) == chosen[0]]


def _one_resolution_at_a_time(periods: list[_Period], job: Job) -> list[_Period]:
    """Where two resolutions cover one time, they are one auction only if their means agree."""
    if chosen := job.selected(dict.fromkeys(each.resolution for each in periods)):
        return [each for each in periods if each.resolution in chosen]
    kept: list[_Period] = []
    for period in sorted(periods, key=lambda each: (each.starts[0], each.step_s)):
        finer = kept[-1] if kept else period
        if finer.step_s == period.step_s or period.starts[0] > finer.starts[-1]:
            kept.append(period)
            continue
        same_span = len(finer.starts) * finer.step_s == len(period.starts) * period.step_s
        if not (
            same_span
            and period.step_s % finer.step_s == 0
            and np.allclose(
                finer.prices.reshape(len(period.prices), -1).mean(axis=1), period.prices, atol=1e-5
            )
        ):
            raise InputError(
                f"it has different prices for one time at {quoted(finer.resolution)} and "
                f"{quoted(period.resolution)}, from two auctions; choose one with --select"
            )
    return kept
