"""The other workers on the same database, each of which holds the same things in memory."""

from collections.abc import Callable
from typing import Any

Method = Callable[..., object]


class Peers:
    """As a worker on SQLite has them: there are none. PostgreSQL's are in `postgres.feed`.

    `in_step` is false from when the database is lost until memory has been rebuilt.
    """

    possible = False
    in_step = True

    def share(self, name: str, method: Method, *shapes: Any) -> None:
        """From now on, `after_commit(partial(method, ...))` runs on every worker, in commit order.

        `shapes` are the types of its arguments, for pydantic.
        """

    def tell(self, method: Method, *arguments: Any) -> None:
        """Have the others call a shared method soon. It is lost if this worker dies first."""

    async def catch_up(self) -> None:
        """Hand over what was told, and take in all that was committed before this call.

        Callers share one query. Raises `StorageError`.
        """

    async def hand_over(self) -> None:
        """Return once what was told is there for the others to catch up with, or never will be."""


ALONE = Peers()
