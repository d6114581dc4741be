"""Placing sites in the tree."""

from collections.abc import Mapping

from pydantic import ValidationError
from sqlalchemy import Connection

from flexadr.core.validation import describe_invalid
from flexadr.vtn.errors import FieldError
from flexadr.vtn.fleet.records import Placement
from flexadr.vtn.store import placements, tables, vens
from flexadr.vtn.store.shelves import POINTS


def place(
    connection: Connection, changes: Mapping[str, Mapping[str, object]]
) -> dict[str, Placement]:
    """By site name, the fields of `Placement` to change. Returns the new placements."""
    vens.ids_of(connection, list(changes), "sites")
    sites = placements.sites(connection, tables.vens.c.name.in_(changes))
    try:
        placed = [Placement(**dict(site.placement) | dict(changes[site.name])) for site in sites]
    except ValidationError as error:
        raise FieldError("sites", describe_invalid(error)) from None
    for address in {each.point for each in placed} - {""}:
        POINTS.get(connection, address)
    placements.put(connection, {site.key: each for site, each in zip(sites, placed, strict=True)})
    return {site.name: each for site, each in zip(sites, placed, strict=True)}
