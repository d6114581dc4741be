"""Password hashes. Making or checking one is slow on purpose, so it runs on a thread."""

import asyncio
import hashlib
import hmac
import secrets
import unicodedata

from flexadr.vtn.errors import FieldError

SHORTEST, LONGEST = 12, 1024
_COST = (2**15, 8, 3)  # scrypt's N, r and p: 32 MiB
_AT_ONCE = 2
_NO_PASSWORD = f"scrypt${'$'.join(map(str, _COST))}$00$"


def _derive(password: str, salt: str, n: int, r: int, p: int) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(typed, salt=bytes.fromhex(salt), n=n, r=r, p=p, maxmem=2**27).hex()


class Passwords:
    def __init__(self) -> None:
        self._places = asyncio.Semaphore(_AT_ONCE)

    async def hashed(self, password: str) -> str:
        """Names its own method and cost, so that both can change."""
        if not SHORTEST <= len(password) <= LONGEST:
            raise FieldError("password", f"must have {SHORTEST} to {LONGEST} characters")
        salt = secrets.token_hex(16)
        async with self._places:
            derived = await asyncio.to_thread(_derive, password, salt, *_COST)
        return "$".join(("scrypt", *map(str, _COST), salt, derived))

    async def matches(self, password: str, stored: str) -> bool:
        """Takes as long for a `stored` of "", so that the time tells nobody which names exist."""
        _, n, r, p, salt, expected = (stored or _NO_PASSWORD).split("$")
        async with self._places:
            derived = await asyncio.to_thread(_derive, password, salt, int(n), int(r), int(p))
        return hmac.compare_digest(derived, expected)
