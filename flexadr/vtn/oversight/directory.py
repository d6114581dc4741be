"""Finding sites by name and by state. The roster has them all, so this needs no database."""

import asyncio
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.context import Context

_AT_A_TIME = 5000
_MAX_WORDS = 8


class SiteState(StrEnum):
    ONLINE = "online"
    OFFLINE = "offline"  # registered, and not heard for five minutes or three polls
    UNREGISTERED = "unregistered"
    SUSPENDED = "suspended"


@dataclass(frozen=True, slots=True)
class Found:
    """`counts` are of all that match the search, whatever their state."""

    vens: list[EnrolledVen]
    counts: dict[SiteState, int]


def state_of(context: Context, ven: EnrolledVen, heard_since: datetime | None = None) -> SiteState:
    if ven.access.suspended:
        return SiteState.SUSPENDED
    if not ven.registration_id:
        return SiteState.UNREGISTERED
    seen = context.roster.last_seen(ven.id)
    is_heard = seen is not None and seen >= (heard_since or _heard_since(context))
    return SiteState.ONLINE if is_heard else SiteState.OFFLINE


def is_reachable(context: Context, ven_id: str) -> bool:
    """Online, or not yet heard by a server that has only just started."""
    ven, since = context.roster.with_id(ven_id), _heard_since(context)
    state = ven and state_of(context, ven, since)
    is_new = context.started_at >= since and context.roster.last_seen(ven_id) is None
    return state is SiteState.ONLINE or (state is SiteState.OFFLINE and is_new)


def _heard_since(context: Context) -> datetime:
    return context.clock.now() - context.settings.patience


async def find_sites(
    context: Context,
    search: str = "",
    state: SiteState | None = None,
    among: list[EnrolledVen] | None = None,
    *,
    in_order: bool = True,
) -> Found:
    """Those with each word of `search` in their name, or with it as their id; by name."""
    everyone, since = context.roster.all() if among is None else among, _heard_since(context)
    words, whole = search.casefold().split()[:_MAX_WORDS], search.strip()
    vens, counts = [], Counter(dict.fromkeys(SiteState, 0))
    for first in range(0, len(everyone), _AT_A_TIME):
        some = everyone[first : first + _AT_A_TIME]
        for word in words:
            some = [v for v in some if word in v.name.casefold() or whole in (v.id, v.client_id)]
        states = [state_of(context, ven, since) for ven in some]
        counts.update(states)
        vens += [ven for ven, its in zip(some, states, strict=True) if state in (None, its)]
        await asyncio.sleep(0)
    if in_order:
        vens.sort(key=lambda ven: ven.name)
    return Found(vens, dict(counts))
