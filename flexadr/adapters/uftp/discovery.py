"""A party's keys, endpoint and version from its DNS records."""

import copy
from datetime import datetime, timedelta

import dns.asyncresolver
import dns.exception
import dns.flags
import dns.resolver

from flexadr.adapters.uftp.peer import MESSAGE_PATH, Peer
from flexadr.adapters.uftp.receiving import UnknownPeerError
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.uftp.messages import V3_0, V3_1
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import parse_domain

MAX_KEPT = 1000
_MAX_KEYS = 2


class DnsDirectory:
    """`find` is a `FindPeer`. An answer is kept for its TTL, an hour at most; a failure a minute.

    UFTP demands DNSSEC. The resolver must validate it and be reached over a trusted path, such
    as loopback: only its word, the AD flag, is checked here.
    """

    def __init__(
        self, resolver: dns.asyncresolver.Resolver, clock: Clock, *, require_dnssec: bool = True
    ) -> None:
        self._resolver = copy.copy(resolver)
        self._resolver.set_flags(dns.flags.RD | dns.flags.AD)  # RFC 6840, section 5.7
        self._resolver.use_edns(0, payload=1232)
        self._clock, self._require_dnssec = clock, require_dnssec
        self._kept: dict[tuple[str, Role], tuple[Peer | str, datetime]] = {}

    async def find(self, domain: str, role: Role) -> Peer:
        """Raises UnknownPeerError."""
        found, until = self._kept.get((domain, role), ("", self._clock.now()))
        if until <= self._clock.now():
            try:
                found, life = await self._look_up(domain, role)
            except (dns.exception.DNSException, InputError) as error:
                why = error if isinstance(error, InputError) else type(error).__name__
                found, life = f"no usable DNS records for {role} {domain:.253}: {why}", MINUTE
            if len(self._kept) >= MAX_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[domain, role] = (found, self._clock.now() + life)
        if isinstance(found, str):
            raise UnknownPeerError(found)
        return found

    async def _look_up(self, domain: str, role: Role) -> tuple[Peer, timedelta]:
        name = f"_{role.lower()}._usef.{domain}."
        keys = await self._ask(name, "TXT")
        endpoint = await self._ask(f"_http.{name}", "CNAME")
        try:
            versions = _words(await self._ask(f"_usef.{domain}.", "TXT"))
        except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
            versions = []
        # The standard's own example is a year, so all but a plain 3.1 gets the older version.
        version = V3_1 if any(word.startswith("3.1.") for word in versions) else V3_0
        host = parse_domain(next(iter(endpoint)).to_text())
        published = tuple(word for word in _words(keys) if word.startswith("cs1."))[:_MAX_KEYS]
        peer = Peer(domain, role, published, f"https://{host}{MESSAGE_PATH}", version)
        ttl_s = min(answer.chaining_result.minimum_ttl for answer in (keys, endpoint))
        return peer, min(timedelta(seconds=ttl_s), HOUR)

    async def _ask(self, name: str, kind: str) -> dns.resolver.Answer:
        answer = await self._resolver.resolve(name, kind, search=False)
        if self._require_dnssec and not answer.response.flags & dns.flags.AD:
            raise InputError(f"the resolver does not vouch for {name} by DNSSEC")
        return answer


def _words(answer: dns.resolver.Answer) -> list[str]:
    texts = (b"".join(record.strings).decode(errors="replace") for record in answer)
    return " ".join(texts).split()
