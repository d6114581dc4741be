import copy
import re
import shutil
import subprocess
from datetime import UTC, datetime

import pytest
from lxml import etree
from openleadr import messaging

from flexadr.adapters.security.signatures import SignatureError, Verifier, sign
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.codec import decode, encode
from flexadr.profiles.openadr2.events import event_to_wire
from tests.support.made_up_events import NOON, at, event
from tests.support.outside import absent
from tests.support.pki import ca_file, identity, pin

both_keys = pytest.mark.parametrize("name", ["vtn", "vtn-rsa"])
EVENTS = (event_to_wire(event(comment="é <&>\r\n"), NOON),)
MESSAGE = m.DistributeEvent(request_id="r", vtn_id="vtn", events=EVENTS)


def signed(name="vtn", now=NOON):
    return sign(encode(MESSAGE), identity(name), now)


def verify(body, now=NOON, name="vtn"):
    return Verifier().verify(body, now, [pin(name)])


def xmlsec1(action, tmp_path, body, *options):
    if shutil.which("xmlsec1") is None:
        absent("xmlsec1 is not installed")
    (tmp_path / "in.xml").write_bytes(body)
    ids = ["--id-attr:Id", "oadrSignedObject", "--id-attr:Id", "SignatureProperties"]
    return subprocess.run(
        ["xmlsec1", action, *ids, *options, tmp_path / "in.xml"], capture_output=True
    )


def signed_by_xmlsec1(tmp_path, template, name="vtn"):
    done = xmlsec1("--sign", tmp_path, template, "--privkey-pem", identity(name).key_file)
    assert done.returncode == 0, done.stderr
    # It empties X509Data for want of a certificate, which no digest covers.
    data = re.search(rb"<ds:X509Data>.*</ds:X509Data>", signed(name))[0]
    return re.sub(rb"<ds:X509Data/>|<ds:X509Data>.*</ds:X509Data>", data, done.stdout, flags=re.S)


@both_keys
def test_rule_514_xmlsec1_verifies_ours_and_notices_a_change(name, tmp_path):
    body, trust = signed(name), ("--trusted-pem", ca_file())
    assert decode(body) == MESSAGE
    assert b"(ok/all): 2/2" in xmlsec1("--verify", tmp_path, body, *trust).stderr
    assert xmlsec1("--verify", tmp_path, body.replace(b">1.0<", b">3.0<"), *trust).returncode


@both_keys
def test_rule_514_we_verify_xmlsec1s_also_with_a_default_namespace(name, tmp_path):
    template = re.sub(rb"(</?)oadr:", rb"\1", signed(name)).replace(
        b"<oadrPayload", b'<oadrPayload xmlns="http://openadr.org/oadr-2.0b/2012/07"'
    )
    assert verify(signed_by_xmlsec1(tmp_path, template, name), name=name) == pin(name)


@both_keys
def test_rule_514_signatures_pass_to_and_from_openleadr(name):
    now, own = datetime.now(UTC), identity(name)
    messaging.validate_xml_signature(messaging.validate_xml_schema(signed(name, now)), pin(name))
    theirs = messaging.create_message(
        "oadrPoll", cert=own.cert_file.read_bytes(), key=own.key_file.read_bytes(), ven_id="v"
    )
    assert verify(theirs.encode(), now, name) == pin(name)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda body: encode(MESSAGE), "not signed"),
        (lambda body: body.replace(b">1.0<", b">3.0<"), "changed after"),
        (lambda body: body.replace(b"<dsp:nonce>", b"<dsp:nonce>0"), "changed after"),
        (lambda body: body.replace(b"#prop", b"#else"), "not made with"),
        (lambda body: body.replace(b"ecdsa-sha256", b"hmac-sha256"), "must be RSA-SHA256"),
        (lambda body: body.replace(b"X509Certificate>MII", b"X509Certificate>"), "no readable"),
        (lambda body: signed("other"), "not expected"),
        (lambda body: signed(now=at(-6)), "check both clocks"),
        (lambda body: signed(now=at(6)), "check both clocks"),
    ],
)
def test_rule_514_a_bad_signature_is_refused(change, cause):
    with pytest.raises(SignatureError, match=cause):
        verify(change(signed()))


@pytest.mark.parametrize(("uri", "cause"), [("prop", "ReplayProtect"), ("oadr", "not cover")])
def test_both_the_message_and_its_replay_guard_must_be_covered(uri, cause, tmp_path):
    template = re.sub(f'<ds:Reference URI="#{uri}.*?</ds:Reference>'.encode(), b"", signed())
    with pytest.raises(SignatureError, match=cause):
        verify(signed_by_xmlsec1(tmp_path, template))


@pytest.mark.parametrize("keeps_id", [True, False])
@pytest.mark.parametrize("hiding_place", ["signature", "envelope", "forgery"])
def test_a_signed_object_moved_aside_vouches_for_no_other(hiding_place, keeps_id):
    root = etree.fromstring(signed())
    original, forgery = root[1], copy.deepcopy(root[1])
    forgery.find(".//{*}value").text = "3.0"
    if not keeps_id:
        forgery.attrib.clear()
    root.append(forgery)
    {"signature": root[0][-1], "envelope": root, "forgery": forgery}[hiding_place].insert(
        1, original
    )
    with pytest.raises(SignatureError):
        verify(etree.tostring(root))


def test_a_replay_is_refused_for_as_long_as_its_time_would_pass():
    verifier, body = Verifier(), signed()
    verifier.verify(body, at(-5), [pin("vtn")])
    verifier.verify(signed(), at(5), [pin("vtn")])
    with pytest.raises(SignatureError, match="replay"):
        verifier.verify(body, at(5), [pin("vtn")])


def test_rule_516_an_expired_signer_is_refused():
    with pytest.raises(SignatureError, match="expired"):
        verify(signed("expired"), name="expired")
