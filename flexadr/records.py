"""What the methods of `flexadr.Vtn` take and return."""

from flexadr.adapters.uftp.peer import ClientCredentials as PeerCredentials
from flexadr.adapters.uftp.peer import Peer
from flexadr.measurement.settlement.terms import Terms
from flexadr.profiles.uftp.parts import Role
from flexadr.vtn.fleet.records import Placement
from flexadr.vtn.openadr3.clients import ClientCredentials
from flexadr.vtn.records import Credentials, EventDetails, Group, Programme
from flexadr.vtn.settlement.records import IssuedStatement, SiteSettings, Upload
from flexadr.vtn.trading.records import CongestionPoint, Contract, OfferRules, Trade

__all__ = [
    "ClientCredentials",
    "CongestionPoint",
    "Contract",
    "Credentials",
    "EventDetails",
    "Group",
    "IssuedStatement",
    "OfferRules",
    "Peer",
    "PeerCredentials",
    "Placement",
    "Programme",
    "Role",
    "SiteSettings",
    "Terms",
    "Trade",
    "Upload",
]
