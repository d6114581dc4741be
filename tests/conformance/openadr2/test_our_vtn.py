"""Our VTN passes every case."""

from flexadr.conformance.case import Options
from flexadr.conformance.certificates import Certificates
from flexadr.conformance.openadr2.vtn.played_ven import VtnSettings
from flexadr.conformance.openadr2.vtn.run import check_vtn
from tests.support import pki
from tests.support.conform_faults import driven, not_having
from tests.support.pki import ca_file, identity, pin
from tests.support.vtn_rig import Rig

SETTINGS = {"open_enrolment": True, "push_allow": "127.0.0.1"}
NEEDS_CERTIFICATES = ("tls.", "signature.", "message.signature")


async def test_it_passes_every_case(tmp_path):
    async with Rig(tmp_path, **SETTINGS) as rig:
        run = check_vtn(rig.vtn.url, operator_token=rig.vtn.token, clock=rig.clock)
        report = await driven(rig.clock, run)
    others = not_having("pass", report.verdicts)
    assert {k: why for k, why in others.items() if not k.startswith(NEEDS_CERTIFICATES)} == {}


async def test_it_passes_those_for_tls_and_signatures(tmp_path):
    own, expired = pki.identity("office"), pki.identity("expired")
    servers = [pki.identity("vtn"), pki.identity("vtn-rsa")]
    secure = {
        "cert": [each.cert_file for each in servers],
        "key": [each.key_file for each in servers],
        "ca": pki.ca_file(),
        "sign_cert": servers[0].cert_file,
        "sign_key": servers[0].key_file,
        "require_signatures": True,
        "push_allow": "127.0.0.1",
    }
    old = tmp_path / "old.pem"
    old.write_bytes(expired.cert_file.read_bytes() + expired.key_file.read_bytes())
    certificates = Certificates(pki.ca_file(), own.cert_file, own.key_file)
    settings = VtnSettings("office", certificates=certificates, expired=old, sign=True)
    options = Options([f"{start}*" for start in NEEDS_CERTIFICATES])
    async with Rig(tmp_path / "vtn", **secure) as rig:
        await rig.vtn.add_ven("office", fingerprints=[pki.pin("office")])
        report = await driven(rig.clock, check_vtn(rig.vtn.url, settings, options, clock=rig.clock))
    assert not_having("pass", report.verdicts) == {}


async def test_the_tester_leaves_no_registration_and_no_live_event(tmp_path):
    async with Rig(tmp_path, **SETTINGS) as rig:
        options = Options(["registration.unique-ids", "event.reply-limit"])
        run = check_vtn(rig.vtn.url, None, options, operator_token=rig.vtn.token, clock=rig.clock)
        assert not_having("pass", (await driven(rig.clock, run)).verdicts) == {}
        events, vens = await rig.api("GET", "/events"), await rig.api("GET", "/vens")
    assert [event["status"] for event in events["items"]] == ["cancelled"] * 2
    assert [ven["registered"] for ven in vens["items"]] == [False] * 2


async def test_it_passes_the_cases_of_tls_and_signatures(tmp_path):
    served, own, old = (
        (identity("vtn"), identity("vtn-rsa")),
        identity("office"),
        identity("expired"),
    )
    (tmp_path / "old.pem").write_bytes(old.cert_file.read_bytes() + old.key_file.read_bytes())
    keys = {"cert": [e.cert_file for e in served], "key": [e.key_file for e in served]}
    keys |= {"sign_cert": served[0].cert_file, "sign_key": served[0].key_file, "ca": ca_file()}
    certificates = Certificates(ca_file(), own.cert_file, own.key_file)
    settings = VtnSettings(certificates=certificates, expired=tmp_path / "old.pem", sign=True)
    async with Rig(tmp_path / "vtn", **keys) as rig:
        await rig.vtn.add_ven(settings.name, fingerprints=pin("office"), signatures="required")
        run = check_vtn(rig.vtn.url, settings, Options(["tls.*", "signature.*"]), clock=rig.clock)
        report = await driven(rig.clock, run)
    assert len(report.verdicts) > 6 and not_having("pass", report.verdicts) == {}
