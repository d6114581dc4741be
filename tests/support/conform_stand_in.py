"""A small scripted VTN in front of a real one, for what a test cannot count on the real one to do.

It takes opt schedules, serves 2.0a, pushes, and ends or renews a registration on a wish.
"""

import re
from dataclasses import replace

from lxml import etree

from flexadr.adapters.security.signatures import SignatureError, Verifier, sign
from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.heard import Heard
from flexadr.conformance.openadr2.values import NAMESPACE_A, NAMESPACE_B
from flexadr.conformance.openadr2.vtn import requests
from flexadr.conformance.wire import Reply, Request
from tests.support import pki
from tests.support.conform_faults import no_fault, rewritten, without

PROFILE_A = (
    "<oadr:oadrProfile><oadr:oadrProfileName>2.0a</oadr:oadrProfileName><oadr:oadrTransports>"
    "<oadr:oadrTransport><oadr:oadrTransportName>simpleHttp</oadr:oadrTransportName>"
    "</oadr:oadrTransport></oadr:oadrTransports></oadr:oadrProfile>"
)


def ok(name, message, more=""):
    children = w.result(message["requestID"]) + more
    return Reply(200, w.HEADERS, w.Outgoing(name, children).encode())


class StandIn:
    def __init__(self, url, forward, operator, push_fault=no_fault):
        self.url, self.forward, self.operator = url, forward, operator
        self.push = push_fault(forward)
        self.opts, self.queue = set(), []
        self.address = self.ven_id = self.registration_id = ""

    async def wish(self, wish):
        if wish.action == "request_reregistration":
            self.queue.append(w.Outgoing("oadrRequestReregistration", w.ven(self.ven_id)))
        elif wish.action == "cancel_registration":
            self.queue.append(w.cancel_registration(self.ven_id, self.registration_id))
        else:
            answer = await self.operator(wish)
            await self.pump()
            return answer
        return ""

    async def __call__(self, request):
        if NAMESPACE_A.encode() in request.body:
            return await self.in_profile_a(request)
        message = Heard.read(request).message
        opt_id = w.text("ei:optID", message["optID"])
        match message.name:
            case "oadrCreatePartyRegistration":
                return await self.register(request, message)
            case "oadrCreateOpt" if not message.find("qualifiedEventID"):
                self.opts.add(message["optID"])
                return ok("oadrCreatedOpt", message, opt_id)
            case "oadrCancelOpt" if message["optID"] in self.opts:
                return ok("oadrCanceledOpt", message, opt_id)
            case "oadrPoll" if self.queue:
                return Reply(200, w.HEADERS, self.queue.pop().encode())
            case "oadrCanceledPartyRegistration":
                await self.send(w.cancel_registration(self.ven_id, self.registration_id))
                return ok("oadrResponse", message)
        reply = await self.forward(request)
        await self.pump()
        return reply

    async def send(self, message):
        url = f"{self.url}/{w.service_of(message.name)}"
        return await self.forward(Request("POST", url, w.HEADERS, message.encode()))

    async def register(self, request, message):
        self.address = message["oadrTransportAddress"]
        pulling = rewritten(request, r"<oadr:oadrTransportAddress>.*?Address>", "")
        reply = await self.forward(rewritten(pulling, "PullModel>false", "PullModel>true"))
        answer = Heard.read(reply).message
        self.ven_id, self.registration_id = answer["venID"], answer["registrationID"]
        return rewritten(reply, "<oadr:oadrProfiles>", rf"\g<0>{PROFILE_A}")

    async def pump(self):
        while self.address:
            reply = await self.send(requests.poll(self.ven_id))
            if (name := Heard.read(reply).name) == "oadrResponse":
                return
            url = f"{self.address}{w.BASE_PATH}/{w.service_of(name)}"
            await self.push(Request("POST", url, w.HEADERS, reply.body))

    async def in_profile_a(self, request):
        name, children = re.search(r"<oadr:(\w+)[^>]*>(.*)</", request.body.decode()).groups()
        reply = await self.send(w.Outgoing(name, children))
        bare = etree.tostring(Heard.read(reply).message.element).decode()
        return replace(reply, body=bare.replace(NAMESPACE_B, NAMESPACE_A).encode())


def demanding_signatures(clock, forward, overlooked="nothing"):
    """It takes a message whose only fault has `overlooked` in its description."""
    verifier = Verifier()

    async def send(request):
        try:
            verifier.verify(request.body, clock.now(), [pki.pin("office")])
        except SignatureError as error:
            if overlooked not in str(error):
                return Reply(403)
        reply = await forward(rewritten(request, without("Signature"), ""))
        return replace(reply, body=sign(reply.body, pki.identity("vtn"), clock.now()))

    return send
