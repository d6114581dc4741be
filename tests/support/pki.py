"""A test authority and its certificates, made once in each process."""

import atexit
import shutil
import tempfile
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

from flexadr.adapters.security.authority import issue, make_authority
from flexadr.adapters.security.certificates import fingerprint_of

# Long enough to cover both the host's time and that of the simulated clocks.
_START, _LIFE = datetime(2020, 1, 1, tzinfo=UTC), timedelta(days=20000)


@cache
def ca_file():
    folder = Path(tempfile.mkdtemp(prefix="flexadr-pki-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return make_authority(folder, _START, _LIFE, ecc=True).cert_file


@cache
def identity(name):
    """For a loopback server or a client. Its key is RSA if the name ends with `rsa`."""
    life = timedelta(days=1) if name == "expired" else _LIFE
    hosts, ecc = ("localhost", "127.0.0.1"), not name.endswith("rsa")
    return issue(ca_file().parent, name, _START, life, hosts=hosts, ecc=ecc)


def pin(name):
    return fingerprint_of(identity(name).certificate)


def ven_files(name="office", vtn="vtn"):
    """`Ven` arguments for mutual TLS."""
    own = identity(name)
    return {
        "cert": own.cert_file,
        "key": own.key_file,
        "ca": ca_file(),
        "vtn_fingerprint": pin(vtn),
    }
