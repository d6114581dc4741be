"""Objects to and from JSON, in either version. Every refusal is a `ProblemError`."""

from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from flexadr.core.validation import describe_invalid
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.legacy import (
    Json,
    downgraded,
    spell_held_values,
    upgraded,
    with_repeats,
)
from flexadr.profiles.openadr3.objects import (
    EVENT_DESCRIPTOR,
    LEGACY_MEMBER,
    REPORT_DESCRIPTOR,
    Part,
    Program,
    Report,
    Resource,
    Subscription,
    VenObject,
    Version,
    WireEvent,
    WireObject,
)
from flexadr.profiles.openadr3.scalars import AT_ONCE, AT_ONCE_3_0

MAX_BODY_BYTES = 4 * 2**20
_STAMPS = frozenset({"id", "createdDateTime", "modificationDateTime"})
_Object = TypeVar("_Object", bound=WireObject)
_Part = TypeVar("_Part", bound=Part)


def parse_json(body: bytes, limit_bytes: int = MAX_BODY_BYTES) -> Any:
    """Refuses NaN, broken Unicode and nesting over 200 deep too."""
    if len(body) > limit_bytes:
        raise ProblemError(f"the body is larger than the limit of {limit_bytes} bytes", 413)
    try:
        return from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        raise ProblemError(f"the body is not JSON: {error}") from None


def dump_json(document: object) -> bytes:
    return to_json(document)


def read_request(model: type[_Object], document: object, version: Version) -> _Object:
    """The body of a POST or PUT. What only a VTN may set is disregarded.

    An event's times are not worked out here: `timing_of` does that, once it is stamped.
    """
    given = {name: value for name, value in _members(document).items() if name not in _STAMPS}
    if model in (Report, Subscription) or version is Version.V3_0:
        given.pop("clientID", None)
    if model is Report and version is Version.V3_1:
        given.pop("programID", None)
    request = read_object(model, given, version)
    for path, present in _required(request, version):
        if not present:
            raise ProblemError(f"{path}: is missing")
    if version is Version.V3_0 and isinstance(request, WireEvent) and not request.intervals:
        raise ProblemError("intervals: an OpenADR 3.0.1 event needs at least one")
    return request


def read_object(model: type[_Object], document: object, version: Version) -> _Object:
    """An object as a VTN gives it. It may lack its stamps, as 3.0.1 allows."""
    # The models also take their fields' Python names, which a client must not reach.
    members = _members(document).items()
    given = {k: v for k, v in members if "_" not in k and k not in (LEGACY_MEMBER, "legacy")}
    inline = given.pop("resources", None) if model is VenObject else None
    if version is Version.V3_0:
        try:
            given = upgraded(model, given)
        except ValidationError as error:
            raise ProblemError(describe_invalid(error)) from None
        if inline is not None:
            given["resources"] = _inline_resources(inline)
    found: Any = read_part(model, given)
    if isinstance(found, WireEvent | Report):
        other = REPORT_DESCRIPTOR if isinstance(found, WireEvent) else EVENT_DESCRIPTOR
        for index, each in enumerate(found.payload_descriptors or ()):
            if each.object_type == other:
                raise ProblemError(f"payloadDescriptors.{index}.objectType: cannot be {other} here")
    if version is Version.V3_0 and isinstance(found, WireEvent):
        found = with_repeats(found)
    result: _Object = found
    return result


def write_object(source: WireObject, version: Version) -> Json:
    """A stamped object as a VTN gives it, and any other as a request.

    Raises `CannotCrossError` for what 3.0.1 cannot hold: a report or subscription without a
    programme, and an event that is cancelled or has no place in time.
    """
    document = source.model_dump(by_alias=True, exclude_unset=True, exclude={"legacy"})
    if source.id is not None:
        document["objectType"] = source.kind
    if version is Version.V3_1:
        return _as_3_1(source, document)
    if source.id is None:
        document.pop("objectType", None)
    if isinstance(source, VenObject) and source.resources:
        document["resources"] = [write_object(each, version) for each in source.resources]
    return downgraded(source, document)


def to_stored(source: WireObject) -> str:
    """JSON text that loses nothing of either version. It holds a subscription's bearer tokens."""
    return source.model_dump_json(by_alias=True, exclude_unset=True)


def from_stored(model: type[_Object], text: str | bytes) -> _Object:
    return model.model_validate_json(text)


def read_part(model: type[_Part], document: object) -> _Part:
    try:
        return model.model_validate(_members(document))
    except ValidationError as error:
        raise ProblemError(describe_invalid(error)) from None


def write_part(part: Part) -> Json:
    return part.model_dump(by_alias=True, exclude_none=True)


def _members(document: object) -> Json:
    if not isinstance(document, dict):
        raise ProblemError("the body must be a JSON object")
    return document


def _inline_resources(documents: object) -> list[Resource]:
    if not isinstance(documents, list):
        raise ProblemError("resources: must be a list")
    resources = []
    for index, each in enumerate(documents):
        try:
            resources.append(read_object(Resource, each, Version.V3_0))
        except ProblemError as error:
            raise ProblemError(f"resources.{index}.{error}") from None
    return resources


def _required(request: WireObject, version: Version) -> Iterator[tuple[str, object]]:
    """The members that only this version or this kind of request demands."""
    if version is Version.V3_0:
        if isinstance(request, Report | Subscription):
            yield "programID", request.program_id
        for path, period in _periods(request.model_dump(by_alias=True, exclude_unset=True)):
            yield f"{path}intervalPeriod.start", period.get("start")
    elif isinstance(request, VenObject | Resource):
        if (request.object_type or "").startswith("BL_"):
            yield "clientID", request.client_id
        if isinstance(request, Resource):
            yield "venID", request.ven_id


def _periods(holder: Json, path: str = "") -> Iterator[tuple[str, Json]]:
    if holder.get("intervalPeriod") is not None:
        yield path, holder["intervalPeriod"]
    for member in ("resources", "intervals"):
        for index, each in enumerate(holder.get(member) or ()):
            yield from _periods(each, f"{path}{member}.{index}.")


def _as_3_1(source: WireObject, document: Json) -> Json:
    if isinstance(source, Program | WireEvent | Report):
        for index, each in enumerate(source.payload_descriptors or ()):
            of_reports = (
                each.describes_reports if source.kind == "PROGRAM" else source.kind == "REPORT"
            )
            tag = REPORT_DESCRIPTOR if of_reports else EVENT_DESCRIPTOR
            document["payloadDescriptors"][index]["objectType"] = tag
    if source.legacy is not None:
        for _, period in _periods(document):
            if period.get("start", "").startswith(AT_ONCE_3_0):
                period["start"] = AT_ONCE
    if isinstance(source, WireEvent) and source.legacy is not None:
        spell_held_values(source, document)
    if isinstance(source, Report):
        document.pop("programID", None)
    if isinstance(source, VenObject):
        document.pop("resources", None)
    if isinstance(source, VenObject | Resource) and source.id is None:
        sender = "BL" if source.client_id else "VEN"
        document["objectType"] = f"{sender}_{source.kind}_REQUEST"
    return document
