"""Debian's prosody on loopback, with no server-to-server traffic and so no DNS look-ups."""

import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

from aiohttp.test_utils import unused_port

from flexadr.adapters.security.tls import client_context
from flexadr.adapters.xmpp.channel import Account
from tests.support.outside import absent
from tests.support.pki import ca_file, identity

PASSWORD = "made-up"
_CONFIG = """
run_as_root = true -- as in a container
data_path = "{folder}"
certificates = "{folder}"
log = {{ info = "{folder}/log" }}
interfaces = {{ "127.0.0.1" }}
c2s_ports = {{ {port} }}
s2s_ports = {{ }}
modules_enabled = {{ "saslauth", "tls", "roster", "disco", "ping" }}
modules_disabled = {{ "s2s", "s2s_auth_certs", "offline", "posix" }}
authentication = "internal_plain"
c2s_require_encryption = true
ssl = {{ certificate = "{own.cert_file}", key = "{own.key_file}" }}
VirtualHost "localhost"
"""


class Prosody:
    """Each user is NAME@localhost with `PASSWORD`. Its certificate is `identity("prosody")`."""

    def __init__(self, port):
        self.port, self.address = port, f"127.0.0.1:{port}"

    def account(self, jid, password=PASSWORD):
        return Account(jid, client_context(ca=ca_file()), password, ("127.0.0.1", self.port))


@contextmanager
def prosody(folder, users=("vtn", "office", "other")):
    if shutil.which("prosody") is None:
        absent("prosody is not installed; run: apt-get install prosody")
    port, config = unused_port(), folder / "prosody.cfg.lua"
    config.write_text(_CONFIG.format(folder=folder, port=port, own=identity("prosody")))
    accounts = folder / "localhost" / "accounts"
    accounts.mkdir(parents=True)
    for user in users:
        (accounts / f"{user}.dat").write_text(f'return {{ ["password"] = "{PASSWORD}" }};')
    with (folder / "output").open("w") as output:
        process = subprocess.Popen(
            ["prosody", "-F", "--config", str(config)], stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + 30
        while not _listens(port):
            alive = process.poll() is None and time.monotonic() < deadline
            assert alive, (folder / "output").read_text()
            time.sleep(0.05)
        yield Prosody(port)
    finally:
        process.kill()
        process.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
