"""The vault of several workers: in the database too, sealed with the operator's token.

Each data folder keeps its plain copy. When the token is replaced, the rows can no longer be opened,
and are written anew from that copy.
"""

import hashlib
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path

from nacl.exceptions import CryptoError
from nacl.secret import SecretBox
from sqlalchemy import Connection, delete, insert, select

from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.peers import Peers
from flexadr.vtn.store.worker_tables import sealed_secrets
from flexadr.vtn.trading.vault import Vault


class SealedVault(Vault):
    def __init__(self, path: Path, token: str, peers: Peers) -> None:
        super().__init__(path)
        self._token = token
        peers.share("secret", self._take, str, str)

    @cached_property
    def _box(self) -> SecretBox:
        salt = b"flexadr's sealed secrets, 1"
        key = hashlib.scrypt(self._token.encode(), salt=salt, n=2**14, r=8, p=1, dklen=32)
        return SecretBox(key)

    def put(self, transaction: Transaction, name: str, secret: str) -> None:
        self._seal(transaction, name, secret)
        super().put(transaction, name, secret)

    def recover(self, transaction: Transaction) -> None:
        stored = self.take_from(transaction.connection)
        for name in self._secrets.keys() - stored:
            self._seal(transaction, name, self._secrets[name])

    def take_from(self, connection: Connection) -> set[str]:
        """What is stored under this token, where a removed secret is empty. Returns the names."""
        names = set()
        for name, sealed in connection.execute(select(sealed_secrets)).all():
            with suppress(CryptoError):
                self._take(name, sealed.hex())
                names.add(name)
        return names

    def _seal(self, transaction: Transaction, name: str, secret: str) -> None:
        sealed = bytes(self._box.encrypt(secret.encode()))
        transaction.connection.execute(delete(sealed_secrets).where(sealed_secrets.c.name == name))
        transaction.connection.execute(insert(sealed_secrets), {"name": name, "sealed": sealed})
        transaction.after_commit(partial(self._take, name, sealed.hex()))

    def _take(self, name: str, sealed_hex: str) -> None:
        self._keep(name, self._box.decrypt(bytes.fromhex(sealed_hex)).decode())
