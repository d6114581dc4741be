"""The tables as they are today. Each change here needs a migration."""

from sqlalchemy import (
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

from flexadr.core.event import Event
from flexadr.core.opt import OptSchedule, ResourceOpt
from flexadr.measurement.settlement.statement import Inputs, Outcome
from flexadr.measurement.settlement.terms import Terms
from flexadr.portfolio.performance import Outcome as Activation
from flexadr.portfolio.schedule import Turn
from flexadr.portfolio.share import Share
from flexadr.vtn.fleet.records import Limit, Placement, Watch
from flexadr.vtn.records import Access, Audience, Link
from flexadr.vtn.settlement.records import SiteSettings
from flexadr.vtn.store.columns import Document, Instant, Span
from flexadr.vtn.trading import records as trading

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

vens = Table(
    "vens",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("name", Text, nullable=False, unique=True),
    Column("client_id", Text, nullable=False, unique=True),
    Column("secret_hash", Text, nullable=False),
    Column("enrolled_at", Instant, nullable=False),
    Column("protocol", Text, nullable=False),
    Column("registration_id", Text, nullable=False),
    Column("removed", Boolean, nullable=False),
    Column("access", Document(Access, immutable=True), nullable=False, server_default="{}"),
    Column("link", Document(Link, immutable=True), nullable=False, server_default="{}"),
)

groups = Table("ven_groups", metadata, Column("name", Text, primary_key=True))

programmes = Table(
    "programmes",
    metadata,
    Column("name", Text, primary_key=True),
    Column("market_context", Text, nullable=False),
    Column("currency", Text, nullable=False),
    Column("template", Text, nullable=False, server_default=""),
    Column("timezone", Text, nullable=False, server_default=""),
)


def _members(name: str, owner: Table) -> Table:
    return Table(
        name,
        metadata,
        Column("name", Text, ForeignKey(owner.c.name, ondelete="CASCADE"), primary_key=True),
        Column("ven_id", Text, ForeignKey(vens.c.id), primary_key=True, index=True),
    )


group_members = _members("group_members", groups)
programme_members = _members("programme_members", programmes)

events = Table(
    "events",
    metadata,
    Column("id", Text, primary_key=True),
    Column("event", Document(Event), nullable=False),
    Column("audience", Document(Audience), nullable=False),
    Column("is_flexibility", Boolean, nullable=False),
    Column("left_out", Document(dict[str, str]), nullable=False),
    Column("starts_at", Instant, nullable=False, index=True),
    Column("listed_until", Instant, index=True),
)

recipients = Table(
    "recipients",
    metadata,
    Column("event_id", Text, ForeignKey(events.c.id), primary_key=True),
    Column("ven_id", Text, ForeignKey(vens.c.id), primary_key=True),
    Column("own_event", Document(Event)),
    Column("share", Document(Share)),
    Column("opt", Text),
    Column("opt_is_firm", Boolean, nullable=False, default=False),
    Column("answered_version", Integer),
    Column("withdrawn", Boolean, nullable=False, default=False),
)

# A schedule, whose `event_id` is "" and which runs `until` then at most, or an answer to an event.
opts = Table(
    "opts",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("ven_id", Text, ForeignKey(vens.c.id), nullable=False),
    Column("opt_id", Text, nullable=False),
    Column("event_id", Text, nullable=False),
    Column("live", Boolean, nullable=False),
    Column("until", Instant),
    Column("schedule", Document(OptSchedule)),
    Column("answer", Document(ResourceOpt)),
    Index(None, "event_id", "ven_id"),
    Index(None, "ven_id", "opt_id"),
)

points = Table(
    "points",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("ven_key", Integer, ForeignKey(vens.c.key), nullable=False),
    Column("name", Text, nullable=False),
    Column("unit", Text, nullable=False),
    Column("period", Span, nullable=False),
    Column("kind", Text, nullable=False),
    Column("resource", Text, nullable=False),
    Column("offered", Boolean, nullable=False),
    Index(None, "ven_key", "name", unique=True),
)

# Keyed by site, then time: a report lands in one place, and a page is one scan.
readings = Table(
    "readings",
    metadata,
    Column("ven_key", Integer, primary_key=True),
    Column("time", Instant, primary_key=True),
    Column("point_key", Integer, primary_key=True),
    Column("value", Double),
    Column("unit", Text, nullable=False),
    Column("duration", Span),
    Column("received_at", Instant, nullable=False),
    sqlite_with_rowid=False,
)

# What a protocol's layer must remember about a registered VEN; only that layer reads it.
sessions = Table(
    "sessions",
    metadata,
    Column("ven_id", Text, ForeignKey(vens.c.id), primary_key=True),
    Column("state", Text, nullable=False),
)

sites = Table(
    "sites",
    metadata,
    Column("ven_key", Integer, ForeignKey(vens.c.key), primary_key=True),
    Column("settings", Document(SiteSettings), nullable=False),
)

programme_terms = Table(
    "programme_terms",
    metadata,
    Column("programme", Text, ForeignKey(programmes.c.name, ondelete="CASCADE"), primary_key=True),
    Column("since", Instant, primary_key=True),
    Column("terms", Document(Terms), nullable=False),
)

# An event that has ended keeps its terms, whatever becomes of its programme.
closed_events = Table(
    "closed_events",
    metadata,
    Column("event_id", Text, ForeignKey(events.c.id), primary_key=True),
    Column("programme", Text, nullable=False),
    Column("starts_at", Instant, nullable=False, index=True),
    Column("terms", Document(Terms), nullable=False),
    Column("is_tariff", Boolean, nullable=False),
)

accounts = Table(
    "accounts",
    metadata,
    Column("ven_key", Integer, ForeignKey(vens.c.key), primary_key=True),
    Column("event_id", Text, ForeignKey(closed_events.c.event_id), primary_key=True),
    Column("committed_kw", Double, nullable=False),
    Column("event_until", Instant, nullable=False),
    Column("day_until", Instant, nullable=False),
    Column("due_at", Instant, index=True),
    Column("changes", Integer, nullable=False),
    Index(None, "ven_key", "day_until"),
)

statements = Table(
    "statements",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("event_id", Text, ForeignKey(closed_events.c.event_id), nullable=False),
    Column("ven_key", Integer, ForeignKey(vens.c.key), nullable=False, index=True),
    Column("version", Integer, nullable=False),
    Column("issued_at", Instant, nullable=False),
    Column("cause", Text, nullable=False),
    Column("provisional", Boolean, nullable=False),
    Column("latest", Boolean, nullable=False),
    Column("outcome", Document(Outcome), nullable=False),
    Column("inputs", Document(Inputs), nullable=False),
    Index(None, "event_id", "ven_key", "version", unique=True),
)

outbox = Table(
    "outbox",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("destination", Text, nullable=False),
    Column("reference", Text, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Instant, nullable=False),
    Column("fault", Text, nullable=False),
    Index(None, "kind", "destination", "key"),
)


def _shelf(name: str, shape: type) -> Table:
    key = Column("name", Text, primary_key=True)
    return Table(name, metadata, key, Column("document", Document(shape), nullable=False))


uftp_party = _shelf("uftp_party", trading.Party)
uftp_peers = _shelf("uftp_peers", trading.PeerEntry)
uftp_contracts = _shelf("uftp_contracts", trading.Contract)
congestion_points = _shelf("congestion_points", trading.CongestionPoint)
offer_rules = _shelf("offer_rules", trading.OfferRules)
grid_limits = _shelf("grid_limits", Limit)

# `period` is the day that a message is about, and for a settlement the last.
uftp_messages = Table(
    "uftp_messages",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("sent", Boolean, nullable=False),
    Column("peer", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("message_id", Text, nullable=False, index=True),
    Column("conversation_id", Text, nullable=False, index=True),
    Column("period", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("remark", Text, nullable=False),
    Column("signed", LargeBinary, nullable=False),
    Index(None, "type", "period"),
)

trades = Table(
    "trades",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("dso", Text, nullable=False),
    Column("point", Text, nullable=False),
    Column("period", Text, nullable=False),
    Column("conversation_id", Text, nullable=False, index=True),
    Column("status", Text, nullable=False, index=True),
    Column("due_at", Instant, index=True),
    Column("document", Document(trading.Trade), nullable=False),
    Index(None, "point", "period"),
)

placements = Table(
    "placements",
    metadata,
    Column("ven_key", Integer, ForeignKey(vens.c.key), primary_key=True),
    Column("point", Text, nullable=False, index=True),
    Column("document", Document(Placement), nullable=False),
)

holds = Table(
    "holds",
    metadata,
    Column("key", Integer, primary_key=True),
    Column("holder", Text, nullable=False, index=True),
    Column("turn", Document(Turn), nullable=False),
    Column("starts_at", Instant, nullable=False),
    Column("rested_at", Instant, nullable=False, index=True),
)

watches = Table(
    "watches",
    metadata,
    Column("event_id", Text, ForeignKey(events.c.id), primary_key=True),
    Column("due_at", Instant, nullable=False),
    Column("document", Document(Watch), nullable=False),
)

performance = Table(
    "performance",
    metadata,
    Column("ven_id", Text, ForeignKey(vens.c.id), primary_key=True),
    Column("score", Double, nullable=False),
    Column("events", Integer, nullable=False),
    Column("dropped_until", Instant),
    Column("outcomes", Document(list[Activation]), nullable=False),
)
