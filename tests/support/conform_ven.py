"""Our VEN on a simulated clock, with everything that the tester's cases can ask of one."""

import socket
from datetime import datetime, timedelta

from flexadr.conformance.certificates import Certificates
from flexadr.ven.client import Ven
from tests.support import pki

PERIOD = timedelta(seconds=2)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def full_ven(url, clock, **arguments):
    ven = Ven(url, name="office", clock=clock, seed=1, **arguments)
    if arguments.get("protocol") != "2.0a":

        async def read():
            return 1.5

        ven.report("meter", unit="kW", every=PERIOD, read=read, history=True)
    return ven


def signing_ven():
    """`Ven` arguments for signatures without TLS."""
    return {key: value for key, value in pki.ven_files().items() if key != "ca"} | {"sign": True}


def vtn_files():
    own = pki.identity("vtn")
    return Certificates(pki.ca_file(), own.cert_file, own.key_file)


def operator_of(vens):
    """The other side of `vens[0]`."""

    async def grant(wish):
        ven, fields = vens[0], wish.fields
        if wish.action == "create_opt_schedule":
            start = datetime.fromisoformat(fields["start"])
            ven.schedule("optOut", [(start, start + timedelta(seconds=fields["duration_s"]))])
        elif wish.action == "cancel_opt_schedule":
            ven.cancel_schedule(fields["opt_id"])
        else:
            ven.opt(fields["event_id"], "optOut")
        return ""

    return grant
