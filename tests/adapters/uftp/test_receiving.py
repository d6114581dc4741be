import base64

import pytest

from flexadr.adapters.uftp.peer import Peer
from flexadr.adapters.uftp.receiving import TransportError, UnknownPeerError, receive
from flexadr.core.errors import InputError
from flexadr.profiles.uftp.codec import encode
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.rules import Knowledge, Reason
from flexadr.profiles.uftp.signing import Identity, parse_public_key, seal
from tests.support.uftp_samples import AGR, DSO, NOW, Samples, changed, schema_accepts

OLD, NEW, FORGER = (Identity.generate(DSO, Role.DSO) for _ in range(3))
REQUEST = Samples().request
SIGNED = seal(REQUEST, NEW)


async def find_peer(domain, role):
    if (domain, role) != (DSO, Role.DSO):
        raise UnknownPeerError("unknown")
    return Peer(DSO, role, (OLD.public_key, NEW.published_key), "http://127.0.0.1:1")


async def post(body, **headers):
    headers = {"Content-Type": "text/xml", "Content-Length": str(len(body))} | {
        name.replace("_", "-"): value for name, value in headers.items()
    }
    return await receive(body, {k: v for k, v in headers.items() if v is not None}, find_peer)


@pytest.mark.parametrize("kind", ["text/xml", "application/xml", 'Text/XML; charset="UTF-8"'])
@pytest.mark.parametrize("identity", [OLD, NEW])
async def test_a_message_is_kept_as_it_came(shared_data, kind, identity):
    payload = encode(REQUEST) + b"\n<!-- as sent -->"
    signed = seal(payload, identity)
    assert schema_accepts(shared_data, signed, "3.0.0")
    received = await post(signed, Content_Type=kind)
    assert (received.message, received.signed, received.payload) == (REQUEST, signed, payload)


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (SIGNED, {"Content_Length": None}, 411),
        (SIGNED, {"Content_Length": "9" * 5000}, 413),
        (SIGNED, {"Content_Length": "7"}, 400),
        (SIGNED, {"Content_Type": "text/plain"}, 400),
        (SIGNED, {"Content_Type": None}, 400),
        (SIGNED, {"Content_Type": "text/xml; charset=latin-1"}, 400),
        (SIGNED, {"Content_Encoding": "gzip"}, 400),
        (SIGNED[:-9], {}, 400),
        (SIGNED.replace(b'"DSO"', b'"TSO"'), {}, 400),
        (SIGNED.replace(b'Body="', b'Body="!'), {}, 400),
        (encode(REQUEST), {}, 400),
        (seal(encode(REQUEST).replace(b'"-20000"', b'"much"'), NEW), {}, 400),
        (seal(REQUEST, FORGER), {}, 401),
        (seal(b"not even XML", FORGER), {}, 401),
        (b'<SignedMessage SenderDomain="dso.example" SenderRole="DSO" Body="AAAA"/>', {}, 401),
        (SIGNED.replace(b'"DSO"', b'"CRO"'), {}, 419),
        (SIGNED.replace(b"dso.", b"other."), {}, 419),
    ],
    ids=range(17),
)
async def test_the_status_of_a_refusal(body, headers, status):
    with pytest.raises(TransportError) as refusal:
        await post(body, **headers)
    assert refusal.value.status == status


async def test_a_peer_cannot_speak_in_anothers_name():
    received = await post(seal(changed(REQUEST, sender_domain="other.example"), NEW))
    (finding,) = received.check(Knowledge(domain=AGR, role=Role.AGR, now=NOW))
    assert finding.reason is Reason.INVALID_SENDER


def test_the_forms_of_a_key():
    assert len(NEW.published_key) == 92
    for form in (NEW.published_key, f"cs1.{NEW.public_key}", f" {NEW.public_key}\n"):
        assert parse_public_key(form) == NEW.public_key
    assert Identity.restore(DSO, Role.DSO, NEW.secret_key) == NEW
    assert NEW.secret_key not in repr(NEW)
    with pytest.raises(InputError, match="not a public key") as refusal:
        parse_public_key(NEW.secret_key)
    assert NEW.secret_key[:20] not in str(refusal.value)
    with pytest.raises(InputError, match="not a secret"):
        Identity.restore(DSO, Role.DSO, base64.b64encode(bytes(64)).decode())
