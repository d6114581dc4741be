"""Who an event is for, when it is made and as groups and programmes change."""

import secrets
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, select

from flexadr.core.event import Event
from flexadr.vtn.errors import FieldError, NotFoundError
from flexadr.vtn.records import Audience, Programme, Recipient
from flexadr.vtn.services.noticeboard import Noticeboard
from flexadr.vtn.store import events, tables, vens
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.memberships import GROUPS, PROGRAMMES, in_audience


def new_id(prefix: str) -> str:
    return f"{prefix}-{secrets.token_hex(8)}"


def check_audience(connection: Connection, audience: Audience) -> Programme:
    """Raises `FieldError` for a name that is unknown. Returns the programme, or a blank one."""
    ven_ids = vens.ids_of(connection, audience.vens)
    field = "groups"
    try:
        for group in audience.groups:
            GROUPS.columns(connection, group)
        if not audience.programme:
            return Programme("")
        field = "programme"
        programme = Programme(**PROGRAMMES.columns(connection, audience.programme))
    except NotFoundError as error:
        raise FieldError(field, str(error)) from None
    members = PROGRAMMES.holds([programme.name])
    for outsider in vens.find(connection, tables.vens.c.id.in_(ven_ids), ~members):
        raise FieldError("vens", f"{outsider.name!r} is not in the programme {programme.name!r}")
    return programme


def follow_membership(
    transaction: Transaction, noticeboard: Noticeboard, ven_ids: Collection[str], now: datetime
) -> None:
    """Give these VENs the running events that now apply to them, and take the others away.

    A share of a flexibility event is a promise already made, so it stays with its site.
    """
    among = tables.vens.c.id.in_(ven_ids)
    for stored in events.listed(transaction.connection, now):
        if not (stored.is_flexibility or stored.event.cancelled or stored.audience.by_targets):
            readdress(transaction, noticeboard, stored.event, in_audience(stored.audience), among)
    for witness in noticeboard.witnesses:
        witness.membership_changed(transaction, ven_ids)


def readdress(
    transaction: Transaction,
    noticeboard: Noticeboard,
    event: Event,
    who: ColumnElement[bool],
    among: ColumnElement[bool],
) -> None:
    """Of the VENs that meet `among`, make recipients of those alone that meet `who`."""
    connection = transaction.connection
    wanted = set(connection.scalars(select(tables.vens.c.id).where(among, who)))
    present = events.recipients_of(connection, event.id, among).values()
    added = [Recipient(event.id, each) for each in wanted - {each.ven_id for each in present}]
    flipped = [
        replace(each, withdrawn=not each.withdrawn, answered_version=None)
        for each in present
        if each.withdrawn == (each.ven_id in wanted)
    ]
    events.add_recipients(connection, added)
    events.save_recipients(connection, flipped)
    if joined := [each.ven_id for each in (*added, *flipped) if not each.withdrawn]:
        noticeboard.publish(transaction, [(event, joined)])
    if left := [each.ven_id for each in flipped if each.withdrawn]:
        noticeboard.retract(transaction, event.id, left)
