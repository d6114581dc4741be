import re
import ssl
import subprocess
import sys
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import TestServer
from openleadr import OpenADRServer
from openleadr.service import VTNService

from flexadr import InputError, SimulatedClock, Ven
from flexadr.adapters.security import tls
from flexadr.adapters.security.signatures import Verifier, sign
from flexadr.profiles.openadr2 import messages as m
from flexadr.ven.site_file import load_site_file
from flexadr.ven.vtn_settings import build_ven
from tests.support.made_up_events import NOON, event, minutes
from tests.support.pki import ca_file, identity, pin, ven_files
from tests.support.scripted_vtn import ScriptedVtn

LOOPBACK = "https://127.0.0.1:9"  # never contacted


def vtn_tls(*names):
    return tls.server_context([identity(name) for name in names or ["vtn"]], ca_file())


@pytest.mark.filterwarnings("ignore::aiohttp.web.NotAppKeyWarning")
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    ("suite", "kind"), [("AES128-SHA256", "-rsa"), ("ECDHE-ECDSA-AES128-SHA256", "")]
)
async def test_rules_67_and_514_against_openleadr(suite, kind, signed, monkeypatch):
    for shared in ("_create_message", "ven_lookup", "verify_message_signatures"):  # on its class
        monkeypatch.setattr(VTNService, shared, getattr(VTNService, shared, None), raising=False)
    own, opts, clock = identity(f"vtn{kind}"), [], SimulatedClock(datetime.now(UTC))
    known = {"ven_id": "v", "registration_id": "r", "fingerprint": pin(f"office{kind}")}
    server = OpenADRServer(
        vtn_id="openleadr",
        ven_lookup=lambda ven_id: known,
        verify_message_signatures=signed,
        show_fingerprint=False,
        http_cert=own.cert_file,
        http_key=own.key_file,
        http_ca_file=ca_file(),
        **({"cert": own.cert_file, "key": own.key_file} if signed else {}),
    )
    server.ssl_context.maximum_version = ssl.TLSVersion.TLSv1_2
    server.ssl_context.set_ciphers(suite)
    server.add_handler("on_create_party_registration", lambda info: ("v", "r"))
    interval = {"dtstart": clock.now() + minutes(5), "duration": minutes(1), "signal_payload": 1}
    server.add_event(
        "v",
        "SIMPLE",
        "level",
        [interval],
        callback=lambda ven_id, event_id, opt_type: opts.append(opt_type),
    )
    http = TestServer(server.app)
    await http.start_server(ssl=server.ssl_context)
    files = ven_files(f"office{kind}", f"vtn{kind}")
    async with Ven(str(http.make_url("")), name="a", clock=clock, sign=signed, **files) as ven:
        await clock.settle()
        connected = ven.connected
    await http.close()
    assert (connected, opts[:1]) == (True, ["optIn"])


@pytest.mark.parametrize("suite", [*tls.MANDATORY_SUITES, None])
async def test_rules_67_and_68_one_server_context_has_both_suites_and_prefers_modern(suite, clock):
    context = tls.client_context(identity("office"), ca_file())
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    if suite:
        context.set_ciphers(suite)
    async with (
        ScriptedVtn(clock, vtn_tls("vtn", "vtn-rsa")) as vtn,
        Ven(vtn.url, name="a", clock=clock, tls=context),
    ):
        await clock.settle()
    assert vtn.ciphers == {suite or "ECDHE-ECDSA-AES256-GCM-SHA384"}


@pytest.mark.parametrize(("shown", "cause"), [("other", "not pinned"), ("expired", "expired")])
async def test_nothing_is_sent_to_a_vtn_with_the_wrong_certificate(shown, cause, clock, caplog):
    files = ven_files() | {"vtn_fingerprint": [pin("vtn"), pin("expired")]}
    async with (
        ScriptedVtn(clock, vtn_tls(shown)) as vtn,
        Ven(vtn.url, name="a", clock=clock, **files),
    ):
        await clock.settle()
    assert vtn.received == []
    assert cause in caplog.text


async def test_rule_516_an_open_connection_ends_when_its_certificate_does(clock, monkeypatch):
    async with (
        ScriptedVtn(clock, vtn_tls()) as vtn,
        Ven(vtn.url, name="a", clock=clock, **ven_files()) as ven,
    ):
        await clock.settle()
        before = len(vtn.received)
        monkeypatch.setattr(tls, "time", SimpleNamespace(time=lambda: 1e10))
        await clock.advance(minutes(1))
        assert (before, len(vtn.received), ven.connected) == (4, 4, False)


@pytest.mark.parametrize(("signer", "taken"), [("vtn", True), ("other", False), (None, False)])
async def test_rule_514_signatures_work_without_tls(scripted, clock, signer, taken):
    if signer:
        scripted.rewrite = lambda body: sign(body, identity(signer), clock.now())
    scripted.distribute(event())
    async with Ven(scripted.url, name="a", clock=clock, sign=True, **ven_files()) as ven:
        await clock.settle()
    assert bool(ven.spans(NOON, None)) == taken
    assert scripted.got(m.CreatePartyRegistration)[0].xml_signature
    assert {Verifier().verify(body, NOON, [pin("office")]) for body in scripted.bodies}


async def test_rule_514_an_unsigned_acknowledgement_does_not_count(scripted, clock):
    scripted.rewrite = lambda body: sign(body, identity("vtn"), clock.now())
    scripted.replies[m.CreateOpt] = {"body": b""}
    async with Ven(scripted.url, name="a", clock=clock, sign=True, **ven_files()) as ven:
        ven.schedule("optOut", [(NOON, None)])
        await clock.advance(minutes(0.03))
    assert len(scripted.got(m.CreateOpt)) == 2


@pytest.mark.parametrize("lenient", [True, False])
async def test_lenient_takes_a_bare_message_and_logs_it_once(scripted, clock, caplog, lenient):
    def unwrap(body):
        prefixes = re.search(rb"<oadr:oadrPayload(.*?)>", body)[1]
        bare = re.sub(rb"</?oadr:oadr(Payload|SignedObject).*?>", b"", body)
        return bare.replace(b" ei:schemaVersion", prefixes + b" schemaVersion")

    scripted.rewrite = unwrap
    async with Ven(scripted.url, name="a", clock=clock, lenient=lenient) as ven:
        await clock.advance(minutes(2))
        assert ven.connected == lenient
    assert [caplog.text.count(each) for each in ("envelope", "schemaVersion")] == [1, 1]


def test_settings_that_cannot_work_are_refused_at_the_start(clock):
    plain, files = LOOPBACK.replace("https", "http"), ven_files()
    cases = [
        (plain, files, "would not be used"),
        (LOOPBACK, ven_files("expired"), "expired at"),
        (LOOPBACK, files | {"key": identity("other").key_file}, "does not belong"),
        (LOOPBACK, files | {"key": None}, "no private key"),
        (LOOPBACK, files | {"key_password": "x"}, "not encrypted"),
        (LOOPBACK, files | {"ca": "nowhere.crt"}, "cannot read nowhere.crt"),
        (LOOPBACK, {"vtn_fingerprint": "AA:BB"}, "ten pairs"),
        (LOOPBACK, {"sign": True}, "sign needs a cert"),
        (LOOPBACK, files | {"sign": True, "protocol": "2.0a"}, "need protocol 2.0b"),
        (plain, {"push_url": plain, "listen": "0.0.0.0"}, "need TLS"),
        (plain, {"push_url": LOOPBACK}, "only the VTN can push"),
        ("xmpp:vtn@localhost/a", files | {"client_id": "shop@localhost"}, "certificate's name"),
    ]
    for url, options, cause in cases:
        with pytest.raises(InputError, match=cause):
            Ven(url, name="a", clock=clock, **options)


async def test_the_site_files_vtn_table_sets_the_same(clock, tmp_path):
    own = identity("office")
    (tmp_path / "own.pem").write_text(own.cert_file.read_text() + own.key_file.read_text())
    async with ScriptedVtn(clock, vtn_tls()) as vtn:
        (tmp_path / "site.toml").write_text(
            f'name = "a"\ntimezone = "UTC"\n[vtn]\nurl = "{vtn.url}"\ncert = "own.pem"\n'
            f'ca = "{ca_file()}"\nvtn_fingerprint = "{pin("vtn").lower()}"\n'
            'groups = ["north"]\npoll_period = "30s"\n'
        )
        settings = load_site_file(tmp_path / "site.toml").vtn
        vtn.distribute(event(group_ids=("south",)))
        async with build_ven(settings, name="a", journal=None, clock=clock):
            await clock.advance(minutes(0.5))
    assert (vtn.answers()[0][3], len(set(vtn.times_of(m.Poll)))) == (462, 2)


def test_a_plain_ven_loads_no_heavy_library_and_a_missing_extra_is_named():
    program = f"""
import sys, flexadr
flexadr.Ven("{LOOPBACK}", name="a")
print(sys.modules.keys() & {{"cryptography", "slixmpp", "aiohttp.web", "numpy", "pydantic"}})
sys.modules["slixmpp"] = None
flexadr.Ven("xmpp:vtn@localhost", name="a")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "set()\n"
    assert "in your clone of flexadr, run: pip install '.[xmpp]'" in done.stderr
