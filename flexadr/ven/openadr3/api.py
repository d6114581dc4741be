"""The VTN's REST interface: JSON, the bearer token and paging."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from yarl import URL

from flexadr.profiles.openadr3.codec import dump_json, parse_json, read_object, write_object
from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import PAGE_SIZE, Version, WireObject
from flexadr.ven.http_client import HttpClient, Reply, StatusError, shown
from flexadr.ven.openadr3.tokens import Tokens
from flexadr.ven.transport import LinkError

MAX_REPLY_BYTES = 8 * 2**20
MAX_LISTED = 5000
_MAX_LIST_BYTES = 32 * 2**20
_Object = TypeVar("_Object", bound=WireObject)
Query = Sequence[tuple[str, str]]


class Listing(NamedTuple):
    """By ID. If it took several pages, a deletion between two may have hidden an object."""

    documents: dict[str, dict[str, Any]]
    paged: bool


class Api:
    """Every method raises `LinkError`, or `StatusError` for an HTTP status of failure."""

    def __init__(self, base: URL, version: Version, http: HttpClient, tokens: Tokens) -> None:
        self.base, self.version, self.tokens, self._http = base, version, tokens, http

    async def get(self, path: str) -> Any:
        return self._parsed(path, await self.call("GET", path))

    async def list_all(self, path: str, query: Query = ()) -> Listing:
        documents: dict[str, dict[str, Any]] = {}
        size_bytes = 0
        for skip in range(0, MAX_LISTED + 1, PAGE_SIZE):
            paging = [("skip", str(skip)), ("limit", str(PAGE_SIZE))]
            reply = await self.call("GET", path, query=[*query, *paging])
            page, known = self._parsed(path, reply), len(documents)
            if not isinstance(page, list) or not all(isinstance(each, dict) for each in page):
                raise LinkError(f"{self._shown(path)} gave no list of objects; check the VTN's URL")
            documents |= {each["id"]: each for each in page if isinstance(each.get("id"), str)}
            if len(page) < PAGE_SIZE or len(documents) == known:  # the latter: skip is ignored
                return Listing(documents, paged=skip > 0)
            if (size_bytes := size_bytes + len(reply.body)) > _MAX_LIST_BYTES:
                break
        raise LinkError(
            f"{self._shown(path)} lists over {MAX_LISTED} objects or {_MAX_LIST_BYTES} bytes"
        )

    async def objects(self, model: type[_Object], path: str, query: Query = ()) -> list[_Object]:
        listing = await self.list_all(path, query)
        return [self.read(model, path, each) for each in listing.documents.values()]

    async def create(self, path: str, request: _Object) -> _Object:
        return self.read(type(request), path, self._parsed(path, await self.post(path, request)))

    async def post(self, path: str, request: WireObject) -> Reply:
        return await self.call("POST", path, dump_json(write_object(request, self.version)))

    def read(self, model: type[_Object], path: str, document: object) -> _Object:
        try:
            return read_object(model, document, self.version)
        except ProblemError as error:
            raise LinkError(f"{self._shown(path)} gave a faulty object: {error}") from None

    async def call(self, method: str, path: str, body: bytes = b"", query: Query = ()) -> Reply:
        url = self.base.joinpath(path).with_query([*self.base.query.items(), *query])
        try:
            return await self._send(method, url, body)
        except StatusError as error:
            # Some VTNs answer a token that they no longer know with 403. A VTN may also just
            # forbid a path, so that is taken as a sign only where every VEN may read.
            is_stale = error.status == 401 or (error.status == 403 and path == "events")
            if not is_stale:
                raise
            if self.tokens.anonymous:
                cure = "give client_id and client_secret"
                raise StatusError(f"{error}; {cure}", 403, error.wait) from None
        self.tokens.forget()
        return await self._send(method, url, body)

    async def close(self) -> None:
        await self._http.close()

    async def _send(self, method: str, url: URL, body: bytes) -> Reply:
        headers = {"Accept": "application/json"}
        if token := await self.tokens.current():
            headers["Authorization"] = f"Bearer {token}"
        if body:
            headers["Content-Type"] = "application/json"
        return await self._http.request(method, url, body, headers)

    def _parsed(self, path: str, reply: Reply) -> Any:
        try:
            return parse_json(reply.body, MAX_REPLY_BYTES)
        except ProblemError as error:
            raise LinkError(f"{self._shown(path)}: {error}") from None

    def _shown(self, path: str) -> str:
        return shown(self.base / path)
