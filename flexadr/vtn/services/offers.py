"""Finding out from their latest reports which sites can take part in a flexibility event."""

from collections.abc import Collection
from dataclasses import dataclass, field

from sqlalchemy import Connection

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import TimeGrid
from flexadr.portfolio.offer import NoOfferError, offer_from
from flexadr.portfolio.share import Share
from flexadr.profiles.openadr2.targets import normal_uri
from flexadr.vtn.fleet.survey import survey
from flexadr.vtn.records import Audience
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import opts, placements
from flexadr.vtn.store.memberships import PROGRAMMES, in_audience


@dataclass(slots=True)
class Candidates:
    """By VEN id, an empty share for each site that can help; by name, why the rest cannot."""

    shares: dict[str, Share] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


def find_candidates(
    connection: Connection,
    context: Context,
    audience: Audience,
    grid: TimeGrid,
    direction: Direction,
    skipped_ids: Collection[str] = (),
) -> Candidates:
    sites = placements.sites(connection, in_audience(audience))
    sites = [site for site in sites if site.id not in skipped_ids]
    found, seen = Candidates(), survey(connection, context, sites, grid, [direction])
    uri = normal_uri(PROGRAMMES.named(connection, audience.programme).get("market_context", ""))
    left_out = seen.left_out | opts.unavailable(connection, grid.start, grid.end, uri)
    for site in sites:
        flexibility = seen.maps[site.id]
        try:
            if site.id in left_out:
                raise NoOfferError(left_out[site.id])
            offer = offer_from(flexibility, direction)
        except NoOfferError as reason:
            found.left_out[site.name] = str(reason)
            continue
        nothing, baseline_kw = (0.0,) * grid.count, tuple(flexibility.baseline_kw.tolist())
        share = Share(direction, grid.start, grid.step, offer, baseline_kw, nothing, nothing)
        found.shares[site.id] = share
    return found
