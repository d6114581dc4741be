import json
import ssl
import subprocess

import pytest
from openleadr.utils import certificate_fingerprint
from typer.testing import CliRunner

from flexadr import InputError
from flexadr.cli.cert import commands
from tests.support.command import refusal


def cert(*arguments):
    result = CliRunner().invoke(commands, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


@pytest.fixture
def folder(tmp_path):
    cert("authority", "--dir", tmp_path, "--ecc")
    return tmp_path


@pytest.mark.parametrize(("role", "key"), [("server", "--rsa"), ("client", "--ecc")])
def test_openssl_accepts_what_it_makes_and_the_key_is_private(folder, role, key):
    made = cert(role, "one", key, "--dir", folder)
    check = ["openssl", "verify", "-x509_strict", "-purpose", f"ssl{role}", "-CAfile"]
    subprocess.run([*check, folder / "ca.crt", made["cert"]], check=True)
    assert made["fingerprint"] == certificate_fingerprint((folder / "one.crt").read_text())
    assert {path.stat().st_mode & 0o777 for path in folder.glob("*.key")} == {0o600}


def test_nothing_is_overwritten_or_left_half_made(folder):
    (folder / "taken.crt").write_text("mine")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert "overwritten" in refusal("cert", "authority", "--dir", folder)
    for name, cause in [("taken", "overwritten"), ("ca", "overwritten"), ("../up", "name is")]:
        with pytest.raises(InputError, match=cause):
            cert("client", name, "--ecc", "--dir", folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_fingerprint_is_read_from_a_file_however_it_was_saved(folder):
    pem = (folder / "ca.crt").read_text()
    forms = [ssl.PEM_cert_to_DER_cert(pem), pem.encode("utf-16"), pem.encode("utf-8-sig")]
    forms += [pem.replace("\n", "\r\n").encode(), f"Subject: ours\n{pem}".encode()]
    for form in forms:
        (folder / "copy").write_bytes(form)
        assert cert("fingerprint", folder / "copy")[0]["fingerprint"] == certificate_fingerprint(
            pem
        )
    with pytest.raises(InputError, match="holds no certificate"):
        cert("fingerprint", folder / "ca.key")
