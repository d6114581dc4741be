"""LF Energy's shapeshifter-uftp as a peer, on a free loopback port and with no DNS.

    with shapeshifter("DSO", "dso.example") as dso:   # dso.public_key, dso.url
        dso.add_peer("agr.example", public_key, url)
        await dso.send("agr.example", uftp.FlexRequest(...))
        offer = await dso.next(uftp.FlexOffer)
        await dso.accept(offer)

It answers nothing but a TestMessage by itself.
"""

import asyncio
import queue
import socket
import threading
import time
from contextlib import contextmanager

import shapeshifter_uftp
from shapeshifter_uftp import uftp
from shapeshifter_uftp.service.base_service import snake_case

from flexadr.adapters.uftp.peer import MESSAGE_PATH, Peer
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity

_SERVICES = {
    "DSO": shapeshifter_uftp.ShapeshifterDsoService,
    "AGR": shapeshifter_uftp.ShapeshifterAgrService,
}


class Shapeshifter:
    def __init__(self, role, domain, port, version):
        identity = Identity.generate(domain, Role(role))
        self.role, self.domain, self.version = role, domain, version
        self.public_key, self.url = identity.public_key, f"http://127.0.0.1:{port}{MESSAGE_PATH}"
        self.peer = Peer(domain, Role(role), (self.public_key,), self.url, version)
        self._peers = {}
        self._inbox = {kind: queue.Queue() for kind in _SERVICES[role].acceptable_messages}

        def keep(_, message):
            self._inbox[type(message)].put(message)

        handlers = dict.fromkeys(_SERVICES[role].__abstractmethods__, keep)
        self.service = type("Service", (_SERVICES[role],), handlers)(
            sender_domain=domain,
            signing_key=identity.secret_key,
            key_lookup_function=lambda domain, role: self._peers[domain][0],
            endpoint_lookup_function=lambda domain, role: self._peers[domain][1],
            host="127.0.0.1",
            port=port,
            version=version,
        )

    def add_peer(self, domain, public_key, url, role=None):
        self._peers[domain] = (public_key, url, role or ("AGR" if self.role == "DSO" else "DSO"))

    def send_blocking(self, domain, message):
        """The library fills in the header of `message`, which is returned."""
        client = self.service._get_client(domain, self._peers[domain][2], self.version)
        client._send_message(message)
        return message

    def next_blocking(self, kind, timeout_s=20):
        try:
            return self._inbox[kind].get(timeout=timeout_s)
        except queue.Empty:
            raise AssertionError(f"shapeshifter received no {kind.__name__}") from None

    def accept_blocking(self, request, **fields):
        fields[f"{snake_case(type(request).__name__)}_message_id"] = request.message_id
        kind = uftp.request_response_map[type(request)]
        response = kind(conversation_id=request.conversation_id, **fields)
        return self.send_blocking(request.sender_domain, response)

    async def send(self, domain, message):
        return await asyncio.to_thread(self.send_blocking, domain, message)

    async def next(self, kind, timeout_s=20):
        return await asyncio.to_thread(self.next_blocking, kind, timeout_s)

    async def accept(self, request, **fields):
        return await asyncio.to_thread(self.accept_blocking, request, **fields)


@contextmanager
def shapeshifter(role, domain, version="3.1.0"):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        party = Shapeshifter(role, domain, listener.getsockname()[1], version)
        server = party.service.server
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            while not server.started:
                assert thread.is_alive(), "shapeshifter did not start"
                time.sleep(0.01)
            yield party
        finally:
            server.should_exit = server.force_exit = True
            thread.join()
            party.service.inbound_executor.shutdown(wait=False)
            party.service.outbound_executor.shutdown(wait=False)
