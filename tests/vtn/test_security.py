import base64
import logging
import ssl
from datetime import UTC, datetime
from urllib.parse import quote

import aiohttp
import pytest
from openleadr import OpenADRClient

from flexadr.adapters.security.certificates import to_der
from flexadr.adapters.security.signatures import Verifier, sign
from flexadr.adapters.security.tls import MANDATORY_SUITES, client_context
from flexadr.core.errors import InputError, RefusedError
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.vtn.client import OperatorClient
from flexadr.vtn.server import Vtn
from flexadr.vtn.settings import Settings
from tests.support.command import flexadr_json
from tests.support.pki import ca_file, identity, pin, ven_files
from tests.support.vtn_process import serving
from tests.support.vtn_rig import NOON, XML, Rig, ScriptedVen, one_worker, signal
from tests.support.vtn_sites import SECOND, a_while, site
from tests.vtn.test_openleadr_client import eventually

QUERY = encode(messages.QueryRegistration(request_id="q"))


def tls(*names):
    own = [identity(name) for name in names or ("vtn",)]
    return {"cert": [e.cert_file for e in own], "key": [e.key_file for e in own], "ca": ca_file()}


def signing(name="vtn"):
    return {"sign_cert": identity(name).cert_file, "sign_key": identity(name).key_file}


def session_of(name, context=None):
    context = context or client_context(identity(name) if name else None, ca_file())
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=context))


async def post(rig, body, service="EiRegisterParty", http=None, headers=()):
    url, sent = f"{rig.vtn.openadr2_url}/{service}", [*XML.items(), *headers]
    async with (http or rig.http).post(url, data=body, headers=sent) as response:
        return response.status, await response.read()


@pytest.mark.parametrize("suite", [*MANDATORY_SUITES, "ECDHE-ECDSA-AES128-GCM-SHA256"])
async def test_both_mandatory_suites_and_a_modern_one_are_served(tmp_path, suite):
    context = client_context(identity("office"), ca_file())
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(suite)
    async with Rig(tmp_path, **tls("vtn", "vtn-rsa")) as rig, session_of("", context) as http:
        await rig.vtn.add_ven("office", fingerprints=pin("office"))
        assert (await ScriptedVen(http, rig.vtn.openadr2_url, "office").register()).result.ok


async def test_a_certificate_speaks_for_its_own_ven_alone(tmp_path):
    async with (
        Rig(tmp_path, **tls()) as rig,
        session_of("office") as own,
        session_of("other") as other,
        session_of("") as nobody,
    ):
        url = rig.vtn.openadr2_url
        await rig.vtn.add_ven("office", fingerprints=pin("office").lower())
        await rig.vtn.add_ven("other")
        office, thief = ScriptedVen(own, url, "office"), ScriptedVen(other, url, "office")
        await office.register()
        assert (await post(rig, QUERY, http=nobody))[0] == 403
        for thief.name in ("office", "other"):
            refusal = (await thief.register()).result
            assert refusal.code == 463 and pin("other") in refusal.description
        with pytest.raises(InputError, match="belongs to the VEN 'office'"):
            await rig.vtn.change_ven("other", fingerprints=pin("office"))
        await rig.vtn.change_ven("other", fingerprints=pin("other"))
        assert (await thief.register()).result.ok
        thief.id = office.id
        assert ((await thief.poll()).result.code, await office.is_idle()) == (463, True)
        await rig.vtn.change_ven("office", fingerprints=pin("renewed"))
        assert (await office.poll()).result.code == 463


async def test_without_an_authority_tls_still_demands_credentials(tmp_path):
    async with Rig(tmp_path, **tls() | {"ca": None}) as rig, session_of("") as http:
        own = await rig.vtn.add_ven("office")
        assert (await post(rig, QUERY, http=http))[0] == 401
        login = {"client_id": own.client_id, "client_secret": own.client_secret}
        async with site(rig, ca=ca_file(), **login) as ven:
            await a_while(rig, 1)
            assert ven.connected


async def test_a_name_or_a_secret_is_not_enough_once_a_certificate_is_bound(rig):
    own = await rig.vtn.add_ven("office", fingerprints=pin("office"))
    login = base64.b64encode(f"{own.client_id}:{own.client_secret}".encode()).decode()
    for headers in ({}, {"Authorization": f"Basic {login}"}):
        assert (await rig.stranger("office", headers).register()).result.code == 463


async def test_a_trusted_proxy_may_name_the_certificate_and_nobody_else(tmp_path):
    der = to_der(identity("office").certificate)
    forms = (pin("office"), quote(ssl.DER_cert_to_PEM_cert(der)), base64.b64encode(der).decode())
    async with Rig(tmp_path, behind_proxy=True, fingerprint_header="X-Cert") as rig:
        await rig.vtn.add_ven("office", fingerprints=pin("office"))
        for form in forms:
            assert (await rig.stranger("office", {"X-Cert": form}).register()).result.ok
        wrong = await rig.stranger("office", {"X-Cert": pin("other")}).register()
        assert wrong.result.code == 463
        once = [("X-Cert", pin("office"))]
        assert (await post(rig, QUERY))[0] == 401
        assert (await post(rig, QUERY, headers=once * 2))[0] == 403
        assert (await post(rig, QUERY, headers=[("X-Cert", "ab" * 20)]))[0] == 403
        rig.settings["trusted_proxy"] = "192.0.2.1"
        await rig.restart()
        assert (await post(rig, QUERY, headers=once))[0] == 403
        rig.settings |= {"trusted_proxy": (), "fingerprint_header": ""}
        await rig.restart()
        assert (await post(rig, QUERY, headers=once))[0] == 401


async def test_signatures_work_without_tls_and_by_each_vens_policy(tmp_path):
    async with Rig(tmp_path, require_signatures=True, **signing()) as rig:
        await rig.vtn.add_ven("office", fingerprints=pin("office"))
        await rig.vtn.add_ven("plain")
        refusal = (await rig.stranger("plain").register()).result
        assert refusal.code == 463 and "must sign" in refusal.description
        await rig.vtn.change_ven("plain", signatures="off")
        assert (await rig.stranger("plain").register()).result.ok
        async with site(rig, sign=True, **ven_files() | {"ca": None}):
            event = await rig.vtn.create_event(NOON + HOUR, [signal("simple", 1)], vens=["office"])
            await a_while(rig)
        assert (await rig.vtn.event(event.id)).responses == {"office": "optIn"}


async def test_a_replayed_stale_altered_or_foreign_signature_is_not_served(tmp_path):
    async with Rig(tmp_path, **signing()) as rig:
        ven = await rig.ven("office")
        await rig.vtn.change_ven("office", fingerprints=pin("office"), signatures="required")
        plain = encode(messages.RequestEvent(request_id="first", ven_id=ven.id))
        good = sign(plain, identity("office"), NOON)
        _, reply = await post(rig, good, "EiEvent")
        assert decode(reply).result.ok and Verifier().verify(reply, NOON, [pin("vtn")])
        for body, why in (
            (good, "replay"),
            (plain, "not signed"),
            (good.replace(b">first<", b">other<"), "changed"),
            (sign(plain, identity("office"), NOON - 6 * MINUTE), "clocks"),
            (sign(plain, identity("other"), NOON), "not expected"),
        ):
            result = decode((await post(rig, body, "EiEvent"))[1]).result
            assert result.code == 463 and why in result.description


@pytest.mark.parametrize("signed", [False, True])
async def test_openleadrs_client_is_served_over_mutual_tls(tmp_path, signed):
    own, settings = identity("office-rsa"), tls("vtn-rsa") | (signing("vtn-rsa") if signed else {})
    async with Vtn(tmp_path, port=0, poll_period=SECOND, **settings) as vtn:
        policy = "required" if signed else "default"
        await vtn.add_ven("peer", fingerprints=pin("office-rsa"), signatures=policy)
        start = datetime.now(UTC) + HOUR
        event = await vtn.create_event(start, [signal("simple", 1)], vens=["peer"])
        client = OpenADRClient(
            ven_name="peer",
            vtn_url=vtn.openadr2_url,
            cert=str(own.cert_file),
            key=str(own.key_file),
            ca_file=str(ca_file()),
            vtn_fingerprint=pin("vtn-rsa") if signed else None,
            disable_signature=not signed,
            show_fingerprint=False,
        )

        async def take(event):
            return "optIn"

        async def responses():
            return (await vtn.event(event.id)).responses

        client.add_handler("on_event", take)
        await client.run()
        try:
            assert await eventually(responses) == {"peer": "optIn"}
        finally:
            await client.stop()


@one_worker
async def test_a_known_deviation_is_refused_unless_lenient_and_then_logged_once(rig, caplog):
    ven = await rig.ven("office")
    body = encode(messages.Poll(ven_id=ven.id)).replace(b"ei:schemaVersion", b"schemaVersion")
    status, reply = await post(rig, body, "OadrPoll")
    assert status == 406 and b"lenient" in reply
    rig.settings["lenient"] = True
    await rig.restart()
    with caplog.at_level(logging.WARNING):
        assert [(await post(rig, body, "OadrPoll"))[0] for _ in range(3)] == [200] * 3
    assert caplog.text.count("schemaVersion without its namespace") == 1


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"host": "192.0.2.1"}, "needs TLS"),
        ({"host": "192.0.2.1", "cert": "a", "ca": "b", "open_enrolment": True}, "anyone"),
        ({"ca": "ca.crt"}, "unused"),
        ({"cert": ["a", "b"], "key": "a"}, "one --key"),
        ({"fingerprint_header": "X-Cert"}, "needs --behind-proxy"),
        ({"require_signatures": True}, "need --sign-cert"),
        ({"xmpp_jid": "vtn@example.org"}, "resource"),
    ],
)
def test_settings_that_would_not_protect_are_refused(settings, why):
    with pytest.raises(InputError, match=why):
        Settings(**settings)


async def test_an_expired_certificate_stops_the_start(tmp_path):
    with pytest.raises(InputError, match="expired"):
        await Rig(tmp_path, **tls("expired")).__aenter__()


def test_the_commands_reach_a_vtn_that_serves_tls(tmp_path, monkeypatch):
    own = identity("vtn")
    flags = map(str, ("--cert", own.cert_file, "--key", own.key_file, "--ca", ca_file()))
    monkeypatch.setenv("FLEXADR_DATA", str(tmp_path))
    monkeypatch.delenv("FLEXADR_URL", raising=False)
    with serving(tmp_path, *flags) as (_, url):
        assert url.startswith("https:") and flexadr_json("ven", "list") == []
        token = (tmp_path / "token").read_text().strip()
        assert OperatorClient(url, token, ca=str(ca_file())).call("GET", "groups") == []
        for trust, why in (({}, "FLEXADR_CA"), ({"pinned": ["00"]}, "not the data folder's")):
            with pytest.raises(RefusedError, match=why):
                OperatorClient(url, token, **trust).call("GET", "groups")
