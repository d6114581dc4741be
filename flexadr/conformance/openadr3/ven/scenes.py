"""Events whose reports show how the VEN read them. All are played at once, to save time.

A VEN acknowledges nothing in OpenADR 3, so its reports are the only sign of how it read an event.
Where a misreading would move a report, the wrong time lies an hour or more from the right one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

from flexadr.conformance import wire
from flexadr.conformance.case import SkipError
from flexadr.conformance.openadr3.shapes import Json, objects_in
from flexadr.conformance.openadr3.ven.played_vtn import Call, PlayedVtn
from flexadr.conformance.openadr3.writing import (
    AT_ONCE,
    PRIVATE_TYPE,
    intervals,
    length,
    payload,
    period,
    stamp,
)
from flexadr.core.times import DAY, HOUR
from flexadr.profiles.openadr3.objects import Version

CONTROL = "report.defaults"
MEASURED = {"DEMAND": "KW", "USAGE": "KWH", "READING": None}
FORECAST = {"BASELINE": None, "USAGE_FORECAST": None}
_LONGEST = 6  # intervals
_EACH = {"startInterval": 0, "numIntervals": 1, "frequency": 1}


class Stage(NamedTuple):
    start: datetime
    step: timedelta
    version: Version

    def event(self, count: int = 3, types: Json = MEASURED, **asked: object) -> Json:
        """It has no payloads, and so moves no equipment."""
        return {
            "intervalPeriod": period(self.start, self.step),
            "intervals": intervals(count),
            "reportDescriptors": [
                {"payloadType": name, **({"units": unit} if unit else {}), **asked}
                for name, unit in types.items()
            ],
        }

    def timed(self, **members: str) -> Json:
        """An event with these members in its period."""
        return self.event() | {"intervalPeriod": period(self.start, self.step) | members}

    def with_own_periods(self, own: Callable[[datetime], Json], usual: Json | None) -> Json:
        event = self.event()
        for index, interval in enumerate(event["intervals"]):
            interval["intervalPeriod"] = own(self.start + index * self.step)
        del event["intervalPeriod"]
        return event | ({"intervalPeriod": usual} if usual else {})


@dataclass(frozen=True)
class Scene:
    """`later` gives what the event becomes once the VEN has read it; nothing deletes it."""

    event: Callable[[Stage], Json]
    later: Callable[[Stage], Json] | None = None
    only_3_1: bool = False


def _odd(stage: Stage) -> Json:
    nulls = dict.fromkeys(("priority", "targets", "payloadDescriptors"))
    return stage.event(readingType=None, xUnknown=1) | nulls | {"xUnknown": {"a": [1]}}


def _cancelled(stage: Stage) -> Json:
    return stage.timed(start=AT_ONCE[stage.version], duration="PT0S")


_INDIA = timezone(timedelta(hours=5, minutes=30))
SCENES = {
    CONTROL: Scene(Stage.event),
    "report.periodic": Scene(
        lambda s: s.event(_LONGEST, startInterval=1, numIntervals=2, frequency=2, repeat=3)
    ),
    "report.repeat": Scene(lambda s: s.event(4, MEASURED, **_EACH, repeat=2)),
    "report.unending": Scene(lambda s: s.event(3, MEASURED, **_EACH, repeat=-1)),
    "report.last-interval": Scene(lambda s: s.event(numIntervals=1)),
    "report.aggregate": Scene(lambda s: s.event(aggregate=True)),
    "report.forecast": Scene(
        lambda s: (
            s.event(3, FORECAST, historical=False, startInterval=0, numIntervals=3)
            | {"intervalPeriod": period(s.start, HOUR / 4)}
        )
    ),
    "report.implied-intervals": Scene(
        lambda s: s.event(0, MEASURED, **_EACH, repeat=2), only_3_1=True
    ),
    "report.late-joiner": Scene(
        lambda s: (
            s.event(_LONGEST, MEASURED, **_EACH, repeat=-1)
            | {"intervalPeriod": period(s.start - 3.5 * HOUR, HOUR)}
        )
    ),
    "report.unasked": Scene(lambda s: s.event(3, {})),
    "errors.report-again": Scene(Stage.event),
    "event.unknown-members": Scene(_odd),
    "event.private-payload": Scene(
        lambda s: s.event() | {"intervals": intervals(3, payload(PRIVATE_TYPE, "text", 1, True))}
    ),
    "event.modified": Scene(lambda s: s.timed(start=stamp(s.start + DAY)), Stage.event),
    "event.deleted": Scene(Stage.event, lambda s: {}),
    "event.cancelled": Scene(Stage.event, _cancelled, only_3_1=True),
    "time.offset": Scene(lambda s: s.timed(start=s.start.astimezone(_INDIA).isoformat())),
    "time.long-duration": Scene(lambda s: s.timed(duration=f"P0Y0M0DT0H0M{length(s.step)[2:]}")),
    "time.at-once": Scene(lambda s: s.timed(start=AT_ONCE[s.version])),
    "time.forever": Scene(lambda s: s.timed(duration="P9999Y") | {"intervals": intervals(1)}),
    "time.own-periods": Scene(lambda s: s.with_own_periods(lambda at: period(at, s.step), None)),
    "time.override": Scene(
        lambda s: s.with_own_periods(
            lambda at: {"duration": length(s.step)}, period(s.start, HOUR)
        ),
        only_3_1=True,
    ),
    "time.cut-off": Scene(
        lambda s: (
            s.timed(duration="PT1H") | {"intervals": intervals(1), "duration": length(s.step)}
        ),
        only_3_1=True,
    ),
    "time.repeated": Scene(
        lambda s: s.event(2, MEASURED, **_EACH, repeat=-1) | {"duration": length(4 * s.step)},
        only_3_1=True,
    ),
}


class Taken(NamedTuple):
    """A scene as it went. `unseen` is why the VEN cannot have known of it, if so."""

    stage: Stage
    reports: list[Call]
    unseen: str


def types_in(report: Any) -> set[str]:
    listed = (i for each in objects_in(report, "resources") for i in objects_in(each, "intervals"))
    return {str(each.get("type")) for i in listed for each in objects_in(i, "payloads")}


async def scene(vtn: PlayedVtn, name: str) -> Taken:
    """The first call plays every scene of the run."""
    if SCENES[name].only_3_1 and not vtn.is_3_1:
        raise SkipError("3.0.1 has no such rule")
    if not vtn.performed:
        vtn.performed = await _perform(vtn)
        vtn.recorder.take()
    taken: Taken = vtn.performed[name]
    if taken.unseen:
        raise SkipError(taken.unseen)
    for call in taken.reports:
        vtn.recorder.cite(call.exchange)
    return taken


async def _perform(vtn: PlayedVtn) -> dict[str, Taken]:
    start = (vtn.clock.now() + 2 * vtn.patience).replace(microsecond=0)
    stage, mark = Stage(start, vtn.settings.step, vtn.version), vtn.calls[-1]
    cast = {n: s for n, s in SCENES.items() if n == CONTROL or n in vtn.cast}
    cast = {name: each for name, each in cast.items() if vtn.is_3_1 or not each.only_3_1}
    ids = {n: await vtn.publish(_named(n, each.event(stage))) for n, each in cast.items()}
    _refuse_once(vtn, ids.get("errors.report-again"))
    await vtn.until(lambda: vtn.served >= {*ids.values()})
    late = "the VEN did not read the event in time; raise --patience above its poll period"
    unseen = {n: "" if ids[n] in vtn.served or vtn.callbacks() else late for n in cast}
    for name, each in cast.items():
        if each.later and (later := each.later(stage)):
            await vtn.publish(_named(name, later), ids[name])
        elif each.later:
            await vtn.withdraw(ids[name])
    changed = vtn.calls[-1]
    await vtn.clock.sleep_until(start + stage.step)
    if not vtn.callbacks() and not any(call.is_poll for call in vtn.since(changed)):
        unseen |= {name: late for name, each in cast.items() if each.later}
    await vtn.clock.sleep_until(start + _LONGEST * stage.step + vtn.patience)
    posted = [call for call in vtn.since(mark) if isinstance(call.body, dict)]
    return {
        name: Taken(stage, [c for c in posted if c.body.get("eventID") == ids[name]], unseen[name])
        for name in cast
    }


def _named(name: str, event: Json) -> Json:
    return {"eventName": name, **event}


def _refuse_once(vtn: PlayedVtn, event_id: str | None) -> None:
    def trouble(method: str, path: str, body: Any) -> wire.Reply | None:
        if not types_in(body) & MEASURED.keys() or body.get("eventID", "") != event_id:
            return None
        vtn.trouble = None
        return wire.Reply(503)

    vtn.trouble = trouble
