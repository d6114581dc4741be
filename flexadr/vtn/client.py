"""The commands' way to a running VTN's operator API. Standard library only, so they start fast."""

import hashlib
import json
import os
import ssl
from collections.abc import Collection, Iterator
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from flexadr.adapters.data_folder import default_folder
from flexadr.core.errors import InputError, RefusedError
from flexadr.vtn.folder import DataFolder, read_line

_TIMEOUT_S = 120
_PAGE_SIZE = 1000
_BAD_INPUT = (400, 404, 413)


class OperatorClient:
    """Raises `InputError` for a request that is wrong, and `RefusedError` for any other failure."""

    def __init__(self, url: str, token: str, *, pinned: Collection[str] = (), ca: str = "") -> None:
        """Over TLS it trusts the certificates whose SHA-256 is `pinned`, or else the `ca` file."""
        try:
            self._address = urlsplit(url)
            usable = self._address.scheme in ("http", "https") and self._address.port != 0
        except ValueError:
            usable = False
        if not usable or not self._address.hostname or self._address.username:
            raise InputError("FLEXADR_URL must be the VTN's address, such as http://127.0.0.1:8080")
        if not (token.isascii() and token.isprintable()):
            raise InputError("FLEXADR_TOKEN must be printable ASCII, to fit in a header")
        self.url, self._token = url, token
        self._pinned, self._ca = pinned, ca

    @classmethod
    def find(cls) -> "OperatorClient":
        """By FLEXADR_URL and FLEXADR_TOKEN, or else the VTN in the default data folder."""
        folder = DataFolder(default_folder())
        local_url = read_line(folder.url_file)
        url = os.environ.get("FLEXADR_URL", "").strip().rstrip("/") or local_url
        if not url:
            raise RefusedError(
                f"no VTN is running on {folder.path}; start one with `flexadr vtn serve`, "
                "or set FLEXADR_URL and FLEXADR_TOKEN"
            )
        token = os.environ.get("FLEXADR_TOKEN", "").strip()
        # The folder's token is for the folder's server, and is sent to no other.
        is_local = url.replace("//localhost:", "//127.0.0.1:") == local_url
        if not token and is_local:
            token = read_line(folder.token_file)
        if not token:
            raise RefusedError("set FLEXADR_TOKEN to the operator's token for that VTN")
        pinned = read_line(folder.digests_file).split() if is_local else ()
        return cls(url, token, pinned=pinned, ca=os.environ.get("FLEXADR_CA", ""))

    def call(self, method: str, *path: str, body: object = None, **query: object) -> Any:
        """The JSON reply of the route whose path, after /api/v1, has those parts."""
        if not all(path):
            raise InputError("a name or an id cannot be empty")
        parts = "/".join(quote(part, safe="", errors="replace") for part in path)
        target = f"{self._address.path.removesuffix('/api/v1')}/api/v1/{parts}"
        if given := {key: value for key, value in query.items() if value}:
            target += f"?{urlencode(given, errors='replace')}"
        sent = body if body is None or isinstance(body, bytes) else json.dumps(body)
        status, content = self._exchange(method, target, sent)
        if status == 204:
            return None
        try:
            reply = json.loads(content)
            if status < 300:
                return reply
            message = reply["error"]
        except (ValueError, LookupError, TypeError):
            raise RefusedError(
                f"{self.url} answered HTTP {status}, and not as a flexadr VTN; check FLEXADR_URL"
            ) from None
        if status == 401:
            raise RefusedError(f"{message}; check FLEXADR_TOKEN")
        raise InputError(message) if status in _BAD_INPUT else RefusedError(message)

    def items(self, *path: str, **query: object) -> Iterator[Any]:
        """Every item of a paged list, fetched a page at a time."""
        page = {"next": ""}
        while page["next"] is not None:
            page = self.call("GET", *path, after=page["next"], limit=_PAGE_SIZE, **query)
            yield from page["items"]

    def _exchange(self, method: str, target: str, body: str | bytes | None) -> tuple[int, bytes]:
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        if isinstance(body, bytes):
            headers["Content-Type"] = "application/octet-stream"
        try:
            connection = self._connection()
            try:
                connection.request(method, target, body, headers)
                response = connection.getresponse()
                return response.status, response.read()
            finally:
                connection.close()
        except ssl.SSLCertVerificationError as error:
            raise RefusedError(
                f"cannot trust the VTN at {self.url}: {error.verify_message}; "
                "set FLEXADR_CA to the file of its authority's certificate"
            ) from None
        except (OSError, HTTPException, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise RefusedError(
                f"cannot reach the VTN at {self.url}: {cause}; is `flexadr vtn serve` running?"
            ) from None

    def _connection(self) -> HTTPConnection:
        if self._address.scheme == "http":
            return HTTPConnection(self._address.netloc, timeout=_TIMEOUT_S)
        try:
            tls = ssl.create_default_context(cafile=self._ca or None)
        except OSError:
            raise InputError(f"FLEXADR_CA: {self._ca} holds no certificate in PEM form") from None
        if self._pinned:  # its certificate is for its public name, and not for loopback
            tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        connection = HTTPSConnection(self._address.netloc, timeout=_TIMEOUT_S, context=tls)
        if self._pinned:
            connection.connect()
            shown = connection.sock.getpeercert(binary_form=True) or b""
            if hashlib.sha256(shown).hexdigest() not in self._pinned:
                connection.close()
                raise RefusedError(f"the server at {self.url} is not the data folder's VTN")
        return connection
