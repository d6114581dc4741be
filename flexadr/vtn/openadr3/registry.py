"""Ven and resource objects. What business logic writes on them are their owner's grants."""

from dataclasses import replace

from sqlalchemy import Connection

from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import Resource, VenObject, Version
from flexadr.vtn.errors import ConflictError
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.entries import Entry, Notes, Origin
from flexadr.vtn.openadr3.granting import Granting
from flexadr.vtn.openadr3.ledger import Ledger
from flexadr.vtn.openadr3.showcase import Showcase
from flexadr.vtn.openadr3.writing import Order, check_room, dangling
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.store import tables, vens
from flexadr.vtn.store.database import Transaction

MAX_VENS, MAX_RESOURCES = 100, 1000  # that a site may make for itself


class Registry:
    def __init__(self, ledger: Ledger, granting: Granting, showcase: Showcase) -> None:
        self._ledger, self._granting, self._showcase = ledger, granting, showcase

    def put_ven(self, order: Order, request: VenObject, transaction: Transaction) -> Entry:
        """A client's first POST takes the place of the object that came with its enrolment."""
        connection, fresh_id = transaction.connection, new_id("ven")
        old = order.old(connection)
        namesake = _enrolled_as(connection, request.ven_name)
        owner = _owner(order, request, old, namesake) or fresh_id
        if not order.id:
            old = store.first(connection, "VEN", owner=owner, origin=Origin.VTN)
            if order.caller.site:
                check_room(connection, "VEN", MAX_VENS, owner=owner)
        holder = store.first(connection, "VEN", name=request.ven_name)
        is_anothers = namesake is not None and namesake.client_id != owner
        if is_anothers or (holder and not (old and holder.id == old.id)):
            raise ConflictError("venName: another ven has that name")
        inline = request.resources
        request = request.model_copy(update={"resources": []}) if inline else request
        entry = self._entry(order, request, old, owner, fresh_id)
        if old and not order.id:
            entry = self._ledger.save(transaction, replace(entry, key=old.key), None)
        else:
            entry = self._ledger.save(transaction, entry, old)
        if old and old.owner != owner:
            self._showcase.hand_over(transaction, entry, owner)
        if inline is not None:
            self._replace_resources(order, entry, inline, transaction)
        self._granting.review(transaction, owner, old.owner if old else owner)
        return entry

    def put_resource(self, order: Order, request: Resource, transaction: Transaction) -> Entry:
        connection = transaction.connection
        old = order.old(connection)
        ven = store.first(connection, "VEN", id=request.ven_id or "")
        if ven is None or not order.may_change(ven):
            raise dangling("venID")
        if order.caller.is_logic and request.client_id not in (None, ven.owner):
            raise ConflictError("clientID: must be that of the resource's ven")
        entry = self._save_resource(order, request, old, ven, transaction)
        self._granting.review(transaction, ven.owner, old.owner if old else ven.owner)
        return entry

    def remove(self, order: Order, transaction: Transaction) -> Entry:
        """The site stays enrolled."""
        entry = order.existing(transaction.connection)
        self._ledger.remove(transaction, entry)
        self._granting.review(transaction, entry.owner)
        return entry

    def _save_resource(
        self,
        order: Order,
        request: Resource,
        old: Entry | None,
        ven: Entry,
        transaction: Transaction,
    ) -> Entry:
        connection = transaction.connection
        if _is_taken(connection, request.resource_name, ven, old):
            raise ConflictError("resourceName: another resource of that ven has that name")
        if old is None and order.caller.site:
            check_room(connection, "RESOURCE", MAX_RESOURCES, owner=ven.owner)
        entry = self._entry(order, request.model_copy(update={"ven_id": ven.id}), old, ven.owner)
        return self._ledger.save(transaction, replace(entry, parent=ven.id), old)

    def _replace_resources(
        self, order: Order, ven: Entry, wanted: list[Resource], transaction: Transaction
    ) -> None:
        present = store.find(transaction.connection, "RESOURCE", parent=ven.id)
        by_name = {store.name_of(each.document): each for each in present}
        for each in wanted:
            self._save_resource(
                order, each, by_name.pop(each.resource_name, None), ven, transaction
            )
        for entry in by_name.values():
            self._ledger.remove(transaction, entry)

    def _entry(
        self,
        order: Order,
        request: VenObject | Resource,
        old: Entry | None,
        owner: str,
        fresh_id: str = "",
    ) -> Entry:
        members: dict[str, object] = {"client_id": owner}
        if order.caller.is_logic:
            own_name = f"{request.kind}_NAME:{store.name_of(request)}"
            notes = Notes(grants=(*(request.targets or ()), own_name))
        elif (request.object_type or "").startswith("BL_"):
            raise ProblemError("objectType: only business logic may send that request", 403)
        else:
            notes = old.notes if old else Notes()
            if request.targets or (old and old.targets):
                members["targets"] = list(old.targets) if old else []
                members["legacy"] = old.document.legacy if old else None
        document = self._ledger.stamped(request.model_copy(update=members), old, fresh_id)
        return Entry(document, order.origin, owner, notes=notes)


def _enrolled_as(connection: Connection, name: str) -> EnrolledVen | None:
    return next(
        iter(vens.find(connection, tables.vens.c.name == name, ~tables.vens.c.removed)), None
    )


def _owner(
    order: Order, request: VenObject, old: Entry | None, namesake: EnrolledVen | None
) -> str:
    """3.0.1 has no clientID, so there a ven object belongs to the enrolled site of its name."""
    if order.caller.site:
        return order.caller.client_id
    if request.client_id and order.version is Version.V3_1:
        return request.client_id
    if old and old.owner != old.id:
        return old.owner
    return namesake.client_id if namesake else old.owner if old else ""


def _is_taken(connection: Connection, name: str, ven: Entry, old: Entry | None) -> bool:
    holder = store.first(connection, "RESOURCE", parent=ven.id, name=name)
    return holder is not None and (old is None or holder.id != old.id)
