"""The six objects of OpenADR 3, in the shape of 3.1.0, with room for what only 3.0.1 has.

A request is an object that has not been `stamped`. Members that were not written stay unset, and
are not written back. Unknown members are dropped. Change an object with `model_copy(update=...)`.
"""

from collections.abc import Collection
from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictInt, model_validator
from pydantic.alias_generators import to_camel

from flexadr.core.signal import MAX_INTERVALS
from flexadr.profiles.openadr3.scalars import (
    Duration,
    Int32,
    Name,
    Number,
    ObjectId,
    Start,
    Text,
    Time,
    Uri,
    Value,
    write_time,
)

MAX_TARGETS = 10_000
MAX_LIST = 1000  # payloads of an interval, descriptors, attributes, resources of a report
PAGE_SIZE = 50
LEGACY_MEMBER = "x-3.0.1"
EVENT_DESCRIPTOR: Literal["EVENT_PAYLOAD_DESCRIPTOR"] = "EVENT_PAYLOAD_DESCRIPTOR"
REPORT_DESCRIPTOR: Literal["REPORT_PAYLOAD_DESCRIPTOR"] = "REPORT_PAYLOAD_DESCRIPTOR"

ObjectType = Literal["PROGRAM", "EVENT", "REPORT", "SUBSCRIPTION", "VEN", "RESOURCE"]
Operation = Literal["READ", "CREATE", "UPDATE", "DELETE"]
VERBS: dict[Operation, str] = {"READ": "GET", "CREATE": "POST", "UPDATE": "PUT", "DELETE": "DELETE"}
_FEW, _MANY = (
    Field(max_length=MAX_LIST, fail_fast=True),
    Field(max_length=MAX_INTERVALS, fail_fast=True),
)
Targets = Annotated[list[Name], Field(max_length=MAX_TARGETS, fail_fast=True)]


class Version(StrEnum):
    """The values end the customary base path, /openadr3/3.1.0."""

    V3_0 = "3.0.1"
    V3_1 = "3.1.0"


def _wire_name(name: str) -> str:
    return to_camel(name).removesuffix("Id") + "ID" if name.endswith("_id") else to_camel(name)


class Part(BaseModel):
    model_config = ConfigDict(
        alias_generator=_wire_name, populate_by_name=True, frozen=True, defer_build=True
    )
    never_null: ClassVar[frozenset[str]] = frozenset()

    @model_validator(mode="before")
    @classmethod
    def _take_null_for_absent(cls, given: Any) -> Any:
        """Clients send null where the schema has none; it must not be written back."""
        if cls.never_null and isinstance(given, dict) and None in given.values():
            return {
                name: value
                for name, value in given.items()
                if value is not None or _wire_name(name) not in cls.never_null
            }
        return given


class ValuesMap(Part):
    """A payload or an attribute. A value is a number, text, a boolean or {"x": ..., "y": ...}."""

    type: Name
    values: Annotated[list[Value], _MANY]


Attributes = Annotated[list[ValuesMap], _FEW]


class IntervalPeriod(Part):
    never_null = frozenset({"start", "duration", "randomizeStart"})

    start: Start | None = None
    duration: Duration | None = None
    randomize_start: Duration | None = None


class Interval(Part):
    never_null = frozenset({"intervalPeriod"})

    id: Int32
    interval_period: IntervalPeriod | None = None
    payloads: Attributes


class PayloadDescriptor(Part):
    """Of an event (units, currency) or of a report (the rest)."""

    never_null = frozenset({"objectType"})

    object_type: Literal["EVENT_PAYLOAD_DESCRIPTOR", "REPORT_PAYLOAD_DESCRIPTOR"] | None = None
    payload_type: Name
    units: Name | None = None
    currency: Text | None = None
    reading_type: Name | None = None
    accuracy: Number | None = None
    confidence: Annotated[StrictInt, Field(ge=0, le=100)] | None = None

    @property
    def describes_reports(self) -> bool:
        only_theirs = self.model_fields_set & {"reading_type", "accuracy", "confidence"}
        return self.object_type == REPORT_DESCRIPTOR if self.object_type else bool(only_theirs)


Descriptors = Annotated[list[PayloadDescriptor], _FEW]


class ReportDescriptor(Part):
    never_null = frozenset(
        {"aggregate", "startInterval", "numIntervals", "historical", "frequency", "repeat"}
        | {"reportIntervals"}
    )

    payload_type: Name
    reading_type: Name | None = None
    units: Name | None = None
    targets: Targets | None = None
    aggregate: StrictBool = False
    start_interval: Int32 = -1
    num_intervals: Int32 = -1
    historical: StrictBool = True
    frequency: Int32 = -1
    repeat: Int32 = 1
    report_intervals: Literal["INTERVALS", "SUB_INTERVALS", "OPEN_INTERVALS"] = "INTERVALS"


class WireObject(Part):
    """`legacy` is set on what was written as 3.0.1, and holds what it takes to write it back."""

    kind: ClassVar[ObjectType]
    never_null = frozenset(
        {"id", "createdDateTime", "modificationDateTime", "objectType", "intervalPeriod"}
        | {"duration", "intervals", "programID", "clientID", "venID"}
    )

    id: ObjectId | None = None
    created_date_time: Time | None = None
    modification_date_time: Time | None = None
    legacy: dict[str, Any] | None = Field(None, alias=LEGACY_MEMBER, repr=False)

    def stamped(self, object_id: str, created: datetime, modified: datetime) -> Self:
        times = {"created_date_time": created, "modification_date_time": modified}
        stamps = {name: write_time(time) for name, time in times.items()}
        return self.model_copy(update={"id": object_id, **stamps})


class Targeted(WireObject):
    """A 3.0.1 target {"type": "GROUP", "values": ["a"]} is "GROUP:a" here."""

    targets: Targets | None = None

    def showing_only(self, granted: Collection[str]) -> Self:
        """The copy for a VEN: without the targets that are not its own."""
        if not self.targets:
            return self
        return self.model_copy(update={"targets": [t for t in self.targets if t in granted]})


class ProgramDescription(Part):
    url: Uri = Field(alias="URL")


class Program(Targeted):
    kind = "PROGRAM"

    program_name: Name
    interval_period: IntervalPeriod | None = None
    program_descriptions: Annotated[list[ProgramDescription], _FEW] | None = None
    payload_descriptors: Descriptors | None = None
    attributes: Attributes | None = None


class WireEvent(Targeted):
    kind = "EVENT"

    program_id: ObjectId
    event_name: Text | None = None
    duration: Duration | None = None
    priority: Annotated[StrictInt, Field(ge=0)] | None = None
    report_descriptors: Annotated[list[ReportDescriptor], _FEW] | None = None
    payload_descriptors: Descriptors | None = None
    interval_period: IntervalPeriod | None = None
    intervals: Annotated[list[Interval], _MANY] | None = None

    def showing_only(self, granted: Collection[str]) -> Self:
        """A report descriptor that is aimed at others alone is left out."""
        shown = super().showing_only(granted)
        if not any(each.targets for each in self.report_descriptors or ()):
            return shown
        descriptors = []
        for each in self.report_descriptors or ():
            if not each.targets:
                descriptors.append(each)
            elif own := [target for target in each.targets if target in granted]:
                descriptors.append(each.model_copy(update={"targets": own}))
        return shown.model_copy(update={"report_descriptors": descriptors})


class ReportResource(Part):
    never_null = frozenset({"intervalPeriod"})

    resource_name: Name
    interval_period: IntervalPeriod | None = None
    intervals: Annotated[list[Interval], _MANY]


class Report(WireObject):
    """The VTN sets `client_id`, and `program_id` (which only 3.0.1 shows) from the event."""

    kind = "REPORT"

    event_id: ObjectId
    client_name: Name
    report_name: Text | None = None
    payload_descriptors: Descriptors | None = None
    resources: Annotated[list[ReportResource], _FEW]
    client_id: Name | None = None
    program_id: ObjectId | None = None


class ObjectOperation(Part):
    """Some clients name operations by HTTP verb; they read back what they wrote."""

    objects: Annotated[list[ObjectType], _FEW]
    operations: Annotated[list[Literal[Operation, "GET", "POST", "PUT"]], _FEW]
    callback_url: Uri
    bearer_token: Text | None = Field(None, repr=False)

    def covers(self, kind: ObjectType, operation: Operation) -> bool:
        return kind in self.objects and bool({operation, VERBS[operation]} & {*self.operations})


class Subscription(Targeted):
    """The VTN sets `client_id`."""

    kind = "SUBSCRIPTION"

    client_name: Name
    program_id: ObjectId | None = None
    object_operations: Annotated[list[ObjectOperation], Field(max_length=50)]
    client_id: Name | None = None


class Resource(Targeted):
    """`object_type` is the request's tag, if it had one. The sender's role decides, not the tag."""

    kind = "RESOURCE"

    object_type: Literal["RESOURCE", "BL_RESOURCE_REQUEST", "VEN_RESOURCE_REQUEST"] | None = None
    resource_name: Name
    ven_id: ObjectId | None = None
    client_id: Name | None = None
    attributes: Attributes | None = None


class VenObject(Targeted):
    """Tagged like a `Resource`. Only 3.0.1 has `resources` inline."""

    kind = "VEN"

    object_type: Literal["VEN", "BL_VEN_REQUEST", "VEN_VEN_REQUEST"] | None = None
    ven_name: Name
    client_id: Name | None = None
    attributes: Attributes | None = None
    resources: Annotated[list[Resource], _FEW] | None = None


MODELS: dict[ObjectType, type[WireObject]] = {
    model.kind: model for model in (Program, WireEvent, Report, Subscription, VenObject, Resource)
}
