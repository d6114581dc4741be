"""The filters and paging of a list, read from a URL's query."""

from dataclasses import dataclass, field
from datetime import datetime

from multidict import MultiMapping

from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.legacy import target_of
from flexadr.profiles.openadr3.objects import MODELS, PAGE_SIZE, ObjectType, Subscription, Version
from flexadr.vtn.openadr3.entries import OBJECT_ID, Entry

_MEMBERS: dict[ObjectType, dict[str, str]] = {
    "PROGRAM": {},
    "EVENT": {"programID": "program_id"},
    "REPORT": {"programID": "program_id", "eventID": "event_id", "clientName": "client_name"},
    "SUBSCRIPTION": {"programID": "program_id", "clientName": "client_name"},
    "VEN": {"venName": "ven_name"},
    "RESOURCE": {"resourceName": "resource_name", "venID": "ven_id"},
}
_MAX_SKIP = 2**31 - 1


@dataclass(frozen=True, slots=True)
class Query:
    """`equal` gives values by an object's field. An object needs only one of the `targets`.

    With a `target_type` and no `targets`, any target of that type will do.
    """

    skip: int = 0
    limit: int = PAGE_SIZE
    equal: dict[str, str] = field(default_factory=dict)
    targets: frozenset[str] = frozenset()
    target_type: str = ""
    objects: frozenset[str] = frozenset()
    active: bool = False

    @property
    def is_aimed(self) -> bool:
        return bool(self.targets or self.target_type)

    def names(self, target: str) -> bool:
        if self.targets:
            return target in self.targets
        return target.startswith(target_of(self.target_type, ""))

    def admits(self, entry: Entry, now: datetime) -> bool:
        """By all but its targets."""
        document = entry.document
        if self.objects and isinstance(document, Subscription):
            watched = (kind for each in document.object_operations for kind in each.objects)
            if self.objects.isdisjoint(watched):
                return False
        if self.active and entry.is_over(now):
            return False
        return all(getattr(document, name) == value for name, value in self.equal.items())


def read_query(kind: ObjectType, given: MultiMapping[str], version: Version) -> Query:
    """Parameters that the collection does not have are disregarded. Raises `ProblemError`."""
    if not given:
        return Query()
    equal = {}
    for name, member in _MEMBERS[kind].items():
        if name in given:
            value = equal[member] = given[name]
            if name.endswith("ID") and not OBJECT_ID.fullmatch(value):
                raise ProblemError(f"{name}: must be 1 to 128 letters, digits, - and _")
    objects = frozenset(given.getall("objects", ()))
    if kind == "SUBSCRIPTION" and not objects <= MODELS.keys():
        raise ProblemError(f"objects: each must be one of {', '.join(MODELS)}")
    active = given.get("active", "false").lower() if kind == "EVENT" else "false"
    if active not in ("true", "false"):
        raise ProblemError("active: must be true or false")
    target_type, targets = "", given.getall("targets", [])
    if version is Version.V3_0:
        target_type, values = given.get("targetType", ""), given.getall("targetValues", [])
        if values and not target_type:
            raise ProblemError("targetType: is missing, and targetValues needs it")
        targets = [target_of(target_type, value) for value in values]
    skip, limit = _count(given, "skip", 0, _MAX_SKIP), _count(given, "limit", PAGE_SIZE, PAGE_SIZE)
    return Query(skip, limit, equal, frozenset(targets), target_type, objects, active == "true")


def _count(given: MultiMapping[str], name: str, default: int, most: int) -> int:
    text = given.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) <= 10 and int(text) <= most):
        raise ProblemError(f"{name}: must be a whole number from 0 to {most}")
    return int(text)
