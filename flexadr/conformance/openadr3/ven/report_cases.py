"""Report descriptors, the time rules and cancellation, each judged by its scene's reports."""

from datetime import timedelta
from functools import partial
from typing import Any

from flexadr.conformance.case import SkipError, Suite, expect
from flexadr.conformance.openadr3.shapes import objects_in, shown
from flexadr.conformance.openadr3.ven.played_vtn import Call, PlayedVtn
from flexadr.conformance.openadr3.ven.scenes import CONTROL, FORECAST, MEASURED, scene, types_in
from flexadr.conformance.openadr3.writing import FIRST_ID

suite = Suite[PlayedVtn]()

_EARLY = timedelta(seconds=1)
_ALL = [FIRST_ID, FIRST_ID + 1, FIRST_ID + 2]


async def _reports(vtn: PlayedVtn, name: str) -> list[Call]:
    """Those of the one payload type by which this VEN is judged: the first that it gives."""
    taken = await scene(vtn, name)
    given = {each for call in vtn.performed[CONTROL].reports for each in types_in(call.body)}
    if not (known := [each for each in MEASURED if each in given]):
        raise SkipError(f"the VEN reported none of {', '.join(MEASURED)} when asked plainly")
    return [call for call in taken.reports if known[0] in types_in(call.body)]


def _covered(reports: list[Call]) -> list[list[Any]]:
    """Each report's interval IDs. A VEN may send each resource's in a report of its own."""
    by_resource: dict[str, list[list[Any]]] = {}
    for call in reports:
        own: dict[str, dict[str, Any]] = {}
        for resource in objects_in(call.body, "resources"):
            ids = {shown(i.get("id")): i.get("id") for i in objects_in(resource, "intervals")}
            own.setdefault(shown(resource.get("resourceName")), {}).update(ids)
        for name, ids in own.items():
            by_resource.setdefault(name, []).append(list(ids.values()))
    return next(iter(by_resource.values()), [])


async def _is_after_the_end(vtn: PlayedVtn, name: str, steps: int = 3) -> None:
    reports, stage = await _reports(vtn, name), vtn.performed[name].stage
    expect(reports, "no report came, although one did for a plain event")
    early_s = (stage.start + steps * stage.step - reports[0].at).total_seconds()
    expect(not steps or early_s <= _EARLY.total_seconds(), f"the report came {early_s:.0f} s early")


async def _covers(vtn: PlayedVtn, name: str, wanted: list[list[int]]) -> None:
    covered = _covered(await _reports(vtn, name))
    expect(covered == wanted, f"the reports cover the intervals {shown(covered)}, not {wanted}")


async def _counts(vtn: PlayedVtn, name: str, wanted: int) -> None:
    count = len(_covered(await _reports(vtn, name)))
    expect(count == wanted, f"the number of reports is {count}, not {wanted}")


@suite.case(CONTROL, "reports")
async def by_default_one_report_comes_after_the_end(vtn: PlayedVtn) -> None:
    await _is_after_the_end(vtn, CONTROL)
    await _counts(vtn, CONTROL, 1)


@suite.case("report.interval-ids", "reports")
async def a_report_has_the_id_of_each_interval(vtn: PlayedVtn) -> None:
    ids = _covered(await _reports(vtn, CONTROL))[-1]
    expect(ids == _ALL, f"it has the IDs {shown(ids)}, not {_ALL}")


@suite.case("report.units", "reports")
async def a_report_is_in_the_units_asked_for(vtn: PlayedVtn) -> None:
    stated = [
        (name, each["units"])
        for call in await _reports(vtn, CONTROL)
        for each in objects_in(call.body, "payloadDescriptors")
        if MEASURED.get(name := str(each.get("payloadType"))) and each.get("units")
    ]
    if not stated:
        raise SkipError("its reports state no units for DEMAND or USAGE")
    for name, units in stated:
        expect(units == MEASURED[name], f"{name} is in {shown(units)}, not {MEASURED[name]}")


@suite.case("report.aggregate", "reports")
async def an_aggregate_is_one_entry_with_the_reserved_name(vtn: PlayedVtn) -> None:
    reports = await _reports(vtn, "report.aggregate")
    names = [r.get("resourceName") for c in reports[:1] for r in objects_in(c.body, "resources")]
    expect(names == ["AGGREGATED_REPORT"], f"its entries are {shown(names)}")


@suite.case("report.forecast", "reports")
async def a_forecast_covers_the_intervals_ahead(vtn: PlayedVtn) -> None:
    taken = await scene(vtn, "report.forecast")
    reports = [call for call in taken.reports if types_in(call.body) & FORECAST.keys()]
    if not reports:
        raise SkipError(f"the VEN forecast neither {' nor '.join(FORECAST)}")
    ids = _covered(reports)[0]
    expect(ids == _ALL, f"it covers the intervals {shown(ids)}, not {_ALL}")


@suite.case("report.late-joiner", "reports")
async def a_late_joiner_sends_only_the_last_report_that_it_missed(vtn: PlayedVtn) -> None:
    if not await _reports(vtn, "report.late-joiner"):
        raise SkipError("the VEN sent none; it may have no readings from an hour ago")
    await _covers(vtn, "report.late-joiner", [[FIRST_ID + 2]])


@suite.case("errors.report-again", "robustness")
async def a_report_that_met_http_503_is_sent_again(vtn: PlayedVtn) -> None:
    await _reports(vtn, CONTROL)
    calls = (await scene(vtn, "errors.report-again")).reports
    if not (refused := [call for call in calls if call.status == 503]):
        raise SkipError("the VEN sent no report for this event")
    again = [call for call in calls if types_in(call.body) >= types_in(refused[0].body)]
    expect(len(again) > 1, "it did not come again")


def _add(rule: str, check: Any, *cases: tuple[str, str, Any]) -> None:
    for name, title, wanted in cases:
        suite.add(name, (rule,), title, partial(_judged, check=check, name=name, wanted=wanted))


async def _judged(vtn: PlayedVtn, check: Any, name: str, wanted: Any) -> None:
    await check(vtn, name, wanted)


def _runs(*runs: range) -> list[list[int]]:
    return [[FIRST_ID + index for index in run] for run in runs]


_add(
    "reports",
    _covers,
    (
        "report.periodic",
        "Reports come every second interval",
        _runs(range(2), range(2, 4), range(4, 6)),
    ),
    ("report.last-interval", "numIntervals 1 covers the last interval", _runs(range(2, 3))),
)
_add(
    "reports",
    _counts,
    ("report.repeat", "repeat limits the number of reports", 2),
    ("report.unending", "repeat -1 goes on to the event's end", 3),
    ("report.implied-intervals", "An event without intervals gets its reports", 2),
    ("report.unasked", "An event that asks for no report gets none", 0),
)
_add(
    "objects",
    _is_after_the_end,
    ("event.unknown-members", "Nulls and unknown members are passed over", 3),
    ("event.private-payload", "A private payload type does not stop the reports", 3),
    ("event.modified", "An event that is moved is followed at its new time", 3),
)
_add(
    "time",
    _counts,
    ("event.deleted", "An event that is no longer listed is cancelled", 0),
    ("event.cancelled", "The start 0001-01-01 with PT0S cancels an event", 0),
    ("time.forever", "P9999Y does not end", 0),
    ("time.repeated", "A longer duration repeats the intervals", 4),
)
_add(
    "time",
    _is_after_the_end,
    ("time.offset", "A start's offset from UTC is applied", 3),
    ("time.long-duration", "A duration may spell out its years, months and days", 3),
    ("time.at-once", "The placeholder start means at once", 0),
    ("time.own-periods", "Intervals may each have their own period", 3),
    ("time.override", "An interval's duration overrides the event's", 3),
    ("time.cut-off", "A shorter duration cuts the intervals off", 1),
)
