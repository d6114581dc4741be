"""Builds the 2.0 transport that a `Connection` describes, importing only what that needs."""

import ssl
from typing import TYPE_CHECKING
from urllib.parse import unquote

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2.schema import MAX_BYTES
from flexadr.ven.connection import Connection, host_and_port
from flexadr.ven.http_client import HttpClient, parse_url
from flexadr.ven.openadr2.carrier import Carrier, HttpCarrier, with_usual_path
from flexadr.ven.openadr2.channel import Channel
from flexadr.ven.openadr2.session import Session
from flexadr.ven.openadr2.session_a import SessionA
from flexadr.ven.openadr2.wire import Wire
from flexadr.ven.transport import Site, Transport

if TYPE_CHECKING:
    from flexadr.adapters.security.certificates import Identity

_XMPP_PORT = 5222


def build_transport(connection: Connection, site: Site) -> Transport:
    """Raises `InputError`."""
    is_a = connection.protocol == "2.0a"
    if is_a and (connection.sign or connection.is_xmpp):
        raise InputError("sign and XMPP need protocol 2.0b")
    identity = connection.identity(site.clock.now())
    wire = Wire(connection.protocol, lenient=connection.lenient)
    if connection.sign and identity is not None:
        from flexadr.adapters.security.signatures import Verifier, sign

        verifier, trusted = Verifier(), connection.vtn_fingerprints
        wire.sign = lambda body: sign(body, identity, site.clock.now())
        wire.verify = lambda body: verifier.verify(body, site.clock.now(), trusted)
    carrier = (_xmpp if connection.is_xmpp else _http)(connection, identity)
    channel = Channel(carrier, wire, pushed=connection.is_xmpp or bool(connection.push_url))
    return SessionA(channel, site) if is_a else Session(channel, site)


def _http(connection: Connection, identity: "Identity | None") -> Carrier:
    base, user, secret = parse_url(connection.url), connection.client_id, connection.client_secret
    credentials = (user, secret) if user and secret else None
    if (user or secret) and (credentials is None or "@" in base.raw_authority):
        raise InputError("give client_id and client_secret together, and no user in the URL")
    listener = None
    if connection.push_url:
        from flexadr.ven.openadr2.listener import Listener

        tls = None
        if connection.takes_tls_pushes and identity is not None:
            from flexadr.adapters.security.tls import server_context

            tls = server_context([identity], connection.ca, connection.vtn_fingerprints)
        bind = connection.listening_address()
        listener = Listener(connection.push_base(), bind, tls, connection.timeout)
    http = HttpClient(connection.timeout, connection.client_tls(identity), MAX_BYTES, credentials)
    return HttpCarrier(with_usual_path(base, connection.protocol), http, listener)


def _xmpp(connection: Connection, identity: "Identity | None") -> Carrier:
    from flexadr.adapters.security.certificates import common_name
    from flexadr.adapters.xmpp.channel import Account, check_user_name, parse_jid
    from flexadr.ven.openadr2.xmpp_carrier import XmppCarrier

    jid, server = connection.client_id or "", connection.xmpp_server
    if "@" not in jid or not (connection.client_secret or identity or connection.tls):
        raise InputError(
            "over XMPP, client_id is the VEN's address, like office@example.org, "
            "and it logs in with client_secret or cert"
        )
    if identity is not None:
        check_user_name(jid, common_name(identity.certificate))
    account = Account(
        jid if parse_jid(jid).resource else f"{jid}/ven",  # so that the address outlasts a break
        connection.client_tls(identity) or ssl.create_default_context(),
        connection.client_secret or "",
        host_and_port("xmpp_server", server, _XMPP_PORT) if server else None,
    )
    vtn = unquote(connection.url.strip().partition(":")[2].lstrip("/"))
    return XmppCarrier(vtn, account, connection.timeout)
