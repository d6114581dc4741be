"""Which sites an event does not reach, because their protocol cannot carry it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from sqlalchemy import Connection, select

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.profiles.openadr3.errors import CannotCrossError
from flexadr.profiles.openadr3.incoming import wire_id
from flexadr.profiles.openadr3.objects import Version
from flexadr.profiles.openadr3.outgoing import event_from_core
from flexadr.vtn.openadr3 import store
from flexadr.vtn.openadr3.entries import OWN_PROGRAM, PROTOCOLS, Entry, Origin, object_id
from flexadr.vtn.store import events
from flexadr.vtn.store.tables import vens

Checks = Mapping[str, Callable[[Event], object]]


@dataclass(frozen=True, slots=True)
class Reach:
    """By a site's name, why it does not get the event, or not all of it.

    `losses` are what the other protocol's sites are not told, or may not understand.
    """

    undeliverable: dict[str, str] = field(default_factory=dict)
    losses: tuple[str, ...] = ()


def check_crosses(event: Event) -> tuple[str, ...]:
    """Raises `CannotCrossError` unless the operator's event can go to 3.x. Returns its losses."""
    object_id(event.id)
    return event_from_core(event, OWN_PROGRAM).losses


def reach_of(connection: Connection, event_id: str, checks: Checks) -> Reach:
    """Among the sites that have connected. Raises `NotFoundError` for an unknown event."""
    if entry := store.first(connection, "EVENT", id=wire_id(event_id), origin=Origin.LOGIC):
        return _reach_of_written(connection, entry, checks)
    stored = events.get(connection, event_id)
    try:
        return Reach(losses=() if stored.audience.by_targets else check_crosses(stored.event))
    except CannotCrossError as error:
        named = events.names_by_protocol(connection, event_id, list(PROTOCOLS.values())).values()
        return Reach({name: str(error) for names in named for name in names})


def _reach_of_written(connection: Connection, entry: Entry, checks: Checks) -> Reach:
    reasons = {"": "", **dict.fromkeys(PROTOCOLS.values(), "")}
    if not entry.fits(Version.V3_0):
        reasons[PROTOCOLS[Version.V3_0]] = "OpenADR 3.0.1 cannot hold the event's times"
    for protocol in checks.keys() - reasons.keys():
        try:
            for core_id in entry.notes.parts.values():
                checks[protocol](events.get(connection, core_id).event)
        except InputError as error:
            reasons[protocol] = str(error)
    (program,) = store.find(connection, "PROGRAM", id=entry.parent)
    sites = select(vens.c.name, vens.c.protocol).where(store.reached_by(entry, program))
    found = {
        name: reasons.get(protocol, entry.notes.obstacle)
        for name, protocol in connection.execute(sites.order_by(vens.c.name))
    }
    return Reach({name: why for name, why in found.items() if why}, entry.notes.losses)
