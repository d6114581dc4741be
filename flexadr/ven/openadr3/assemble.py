"""Builds the 3.x transport that a `Connection` describes, importing only what that needs."""

import logging
import ssl
from typing import TYPE_CHECKING

from yarl import URL

from flexadr.core.errors import InputError
from flexadr.core.hosts import is_loopback
from flexadr.profiles.openadr3.objects import Version
from flexadr.ven.connection import Connection
from flexadr.ven.http_client import HttpClient, parse_url
from flexadr.ven.openadr3.api import MAX_REPLY_BYTES, Api
from flexadr.ven.openadr3.notifier import Doorbell, Notifier
from flexadr.ven.openadr3.session import Session
from flexadr.ven.openadr3.tokens import Tokens
from flexadr.ven.transport import Site, Transport

if TYPE_CHECKING:
    from flexadr.adapters.security.certificates import Identity

log = logging.getLogger("flexadr.ven")

_MAX_NAME = 128


def build_transport(connection: Connection, site: Site) -> Transport:
    """Raises `InputError`."""
    version = Version.V3_1 if connection.protocol == "3.1" else Version.V3_0
    base = parse_url(connection.url)
    if base.path == "/":
        base = base.with_path(f"/openadr3/{version}", keep_query=True)
    if bool(connection.client_id) != bool(connection.client_secret) or "@" in base.raw_authority:
        raise InputError("give client_id and client_secret together, and no user in the URL")
    if any(len(name) > _MAX_NAME for name in (site.name, *(site.membership.resources or ()))):
        raise InputError(f"in OpenADR 3 a name has at most {_MAX_NAME} characters")
    if connection.client_secret and base.scheme == "http" and not is_loopback(base.host or ""):
        log.warning("the client secret goes to %s unencrypted; use https", base.host)
    identity = connection.identity(site.clock.now())
    tls = connection.client_tls(identity)
    http = HttpClient(connection.timeout, tls, MAX_REPLY_BYTES, None)
    # A pin names the VTN's certificate, which an issuer or a broker elsewhere does not have.
    elsewhere = _unpinned(connection, identity) if connection.vtn_fingerprints else tls

    def client_for(url: URL) -> HttpClient:
        own = tls if url.origin() == base.origin() else elsewhere
        return HttpClient(connection.timeout, own, MAX_REPLY_BYTES, None)

    api = Api(base, version, http, Tokens(connection, base, version, client_for, site.clock))
    bell = Doorbell(site.to_send)
    notifier: Notifier | None = None
    if connection.push_url:
        notifier = _webhook(connection, identity, api, site, bell)
    elif connection.mqtt:
        from flexadr.ven.openadr3.mqtt import MqttNotifier

        notifier = MqttNotifier(
            api, bell, connection.client_id or "", elsewhere, connection.timeout
        )
    return Session(api, site, bell, notifier)


def _unpinned(connection: Connection, identity: "Identity | None") -> ssl.SSLContext:
    from flexadr.adapters.security.tls import client_context

    return client_context(identity, connection.ca)


def _webhook(
    connection: Connection, identity: "Identity | None", api: Api, site: Site, bell: Doorbell
) -> Notifier:
    from flexadr.ven.openadr3.webhook import Address, Webhook

    tls = None
    if connection.takes_tls_pushes and identity is not None:
        from flexadr.adapters.security.tls import server_context

        tls = server_context([identity])
    host, port = connection.listening_address()
    if tls is None and not is_loopback(host):
        raise InputError("listening beyond loopback needs a cert; or put a TLS proxy in front")
    return Webhook(Address(connection.push_base(), host, port, tls), api, site, bell)
