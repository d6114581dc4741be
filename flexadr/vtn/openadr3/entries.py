"""An object as the VTN holds it, and as it is written out."""

import base64
import re
from collections.abc import Set
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from functools import cached_property

from flexadr.profiles.openadr3.codec import dump_json, write_object
from flexadr.profiles.openadr3.errors import CannotCrossError
from flexadr.profiles.openadr3.objects import Resource, Targeted, Version, WireEvent, WireObject

OWN_PROGRAM, TELEMETRY = "flexadr", "flexadr-telemetry"
PROTOCOLS = {Version.V3_0: "3.0", Version.V3_1: "3.1"}
_ENCODED = "b64-"
OBJECT_ID = re.compile(r"[a-zA-Z0-9_-]{1,128}")
_MAX_ID_LENGTH = 128


class Origin(StrEnum):
    """Who wrote an object. The VTN writes those that stand for the operator's records."""

    VTN = "vtn"
    LOGIC = "business-logic"
    SITE = "site"


@dataclass(frozen=True, slots=True)
class Notes:
    """What the VTN remembers beside an object.

    `grants` are the targets that a ven or resource gives its owner. `parts` maps each part of
    business logic's event to the core event that stands for it; `obstacle` says why some part has
    none. `core_id` and `version` name the operator's event that an object shows.
    """

    grants: tuple[str, ...] = ()
    parts: dict[str, str] = field(default_factory=dict)
    obstacle: str = ""
    losses: tuple[str, ...] = ()
    core_id: str = ""
    version: int = 0
    is_flexibility: bool = False
    may_be_public: bool = False


@dataclass(frozen=True, eq=False)
class Entry:
    """`owner` is a clientID. `parent` is the object that takes this one along when it is deleted.

    `key` gives the order of lists. An event is over at `ends_at`, and mirrored anew at `renew_at`.
    """

    document: WireObject
    origin: Origin
    owner: str = ""
    parent: str = ""
    notes: Notes = field(default_factory=Notes)
    ends_at: datetime | None = None
    renew_at: datetime | None = None
    key: int = 0

    @property
    def id(self) -> str:
        return self.document.id or ""

    @property
    def is_built_in(self) -> bool:
        return self.origin is Origin.VTN and self.id == _BUILT_IN.get(self.document.kind)

    @cached_property
    def targets(self) -> dict[str, int]:
        """Each with its place in the list."""
        listed = self.document.targets if isinstance(self.document, Targeted) else None
        return {target: place for place, target in enumerate(listed or ())}

    def is_over(self, now: datetime) -> bool:
        return self.ends_at is not None and self.ends_at <= now

    def fits(self, version: Version) -> bool:
        return version is Version.V3_1 or bool(self._whole(version))

    def json(self, version: Version, grants: Set[str] | None = None) -> bytes:
        """With only the targets among `grants`, if those are given. It must fit the version."""
        document = self.document
        if grants is None or not isinstance(document, Targeted):
            return self._whole(version)
        if self._aims_reports:
            return dump_json(write_object(document.showing_only(grants), version))
        if not self.targets:
            return self._whole(version)
        # Each site gets the same bytes but for the targets, so the rest is rendered once.
        if (rest := self._rendered.get((version, False))) is None:
            written = write_object(document, version)
            del written["targets"]
            rest = self._rendered[version, False] = dump_json(written)
        own = sorted(self.targets.keys() & grants, key=self.targets.__getitem__)
        spelled: object = own
        if version is Version.V3_0:
            holder = Resource.model_construct(resource_name="", targets=own, legacy=document.legacy)
            spelled = write_object(holder, version)["targets"]
        return b'%s,"targets":%s}' % (rest[:-1], dump_json(spelled))

    @cached_property
    def _rendered(self) -> dict[tuple[Version, bool], bytes]:
        return {}

    @cached_property
    def _aims_reports(self) -> bool:
        document = self.document
        asked = document.report_descriptors if isinstance(document, WireEvent) else None
        return any(each.targets for each in asked or ())

    def _whole(self, version: Version) -> bytes:
        if (version, True) not in self._rendered:
            try:
                self._rendered[version, True] = dump_json(write_object(self.document, version))
            except CannotCrossError:
                self._rendered[version, True] = b""
        return self._rendered[version, True]


_BUILT_IN = {"PROGRAM": OWN_PROGRAM, "EVENT": TELEMETRY}


def object_id(core_id: str) -> str:
    """The operator's ids may be any text. Raises `CannotCrossError` for one that is too long."""
    if OBJECT_ID.fullmatch(core_id) and not core_id.startswith((_ENCODED, TELEMETRY)):
        return core_id
    encoded = _ENCODED + base64.urlsafe_b64encode(core_id.encode()).decode().rstrip("=")
    if len(encoded) > _MAX_ID_LENGTH:
        raise CannotCrossError("OpenADR 3 cannot hold the id; use letters, digits, - and _")
    return encoded
