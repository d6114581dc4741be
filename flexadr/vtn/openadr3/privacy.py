"""Who may see which object, and how much of it. Replies and notifications both go through here."""

from collections.abc import Collection, Set
from dataclasses import replace

from flexadr.profiles.openadr3.objects import Subscription, Version, WireEvent
from flexadr.vtn.openadr3.callers import Caller
from flexadr.vtn.openadr3.catalogue import AIMED
from flexadr.vtn.openadr3.entries import Entry

_PUBLIC_TYPES = ("PRICE", "PRICE_ALTERNATE", "EXPORT_PRICE", "GHG")


def is_granted(grants: Set[str], *target_lists: Collection[str]) -> bool:
    """An event must pass its program's targets as well as its own."""
    return all(not each or any(target in each for target in grants) for each in target_lists)


def may_be_public(event: WireEvent) -> bool:
    """Whether it is for everybody in its program, and tells only of prices, CO2 and alerts."""
    types = {payload.type for each in event.intervals or () for payload in each.payloads}
    harmless = all(name in _PUBLIC_TYPES or name.startswith("ALERT_") for name in types)
    return bool(types) and harmless and not event.targets


def copy_for(caller: Caller, grants: Set[str], entry: Entry, version: Version) -> bytes:
    """The JSON of an object that the caller may see."""
    document = entry.document
    if isinstance(document, Subscription) and entry.owner != caller.client_id:
        # A bearer token is for its owner's callback alone.
        hidden = [
            each.model_copy(update={"bearer_token": None}) for each in document.object_operations
        ]
        entry = replace(entry, document=document.model_copy(update={"object_operations": hidden}))
    hides_targets = document.kind in AIMED and not caller.is_logic
    return entry.json(version, grants if hides_targets else None)
