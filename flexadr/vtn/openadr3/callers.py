"""Who is asking, and what their scopes allow."""

from collections.abc import Set
from dataclasses import dataclass

from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import ObjectType
from flexadr.vtn.records import EnrolledVen

OPERATOR_ID = "operator"
_SHARED = ("read_targets", "read_ven_objects", "write_subscriptions", "write_vens")
SITE_SCOPES = frozenset({*_SHARED, "write_reports"})
ONLY_LOGIC = frozenset({"read_bl", "write_programs", "write_events"})
LOGIC_SCOPES = frozenset({*_SHARED, *ONLY_LOGIC, "read_all"})
ALL_SCOPES = SITE_SCOPES | LOGIC_SCOPES
_TO_WRITE = {"RESOURCE": "write_vens"}


@dataclass(frozen=True, slots=True)
class Caller:
    """A site if it has `site`, the public if it has no `client_id`, and else business logic."""

    client_id: str
    scopes: Set[str]
    site: EnrolledVen | None = None

    @property
    def is_logic(self) -> bool:
        return bool(self.client_id) and self.site is None

    def require(self, *any_of: str) -> None:
        if not self.scopes.isdisjoint(any_of):
            return
        if not self.client_id:
            raise ProblemError("this needs a bearer token; see auth/server", 401)
        raise ProblemError(f"this needs the scope {any_of[0]}", 403)

    def require_reading(self, kind: ObjectType) -> None:
        self.require("read_targets" if kind in ("PROGRAM", "EVENT") else "read_ven_objects", *_READ)

    def require_writing(self, kind: ObjectType) -> None:
        self.require(_TO_WRITE.get(kind, f"write_{kind.lower()}s"))


_READ = ("read_all", "read_bl")
OPERATOR = Caller(OPERATOR_ID, ALL_SCOPES)
PUBLIC = Caller("", frozenset({"read_targets"}))
