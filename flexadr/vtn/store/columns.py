"""Column types that mean the same on every database."""

from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import BigInteger, Dialect, Text, TypeDecorator

from flexadr.core.times import EPOCH

MICROSECOND = timedelta(microseconds=1)


class Instant(TypeDecorator[datetime]):
    """Microseconds since the epoch, because SQLite drops UTC offsets in silence."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> int | None:
        return None if value is None else (value - EPOCH) // MICROSECOND

    def process_result_value(self, value: int | None, dialect: Dialect) -> datetime | None:
        return None if value is None else EPOCH + value * MICROSECOND


class Span(TypeDecorator[timedelta]):
    """A duration in microseconds."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: timedelta | None, dialect: Dialect) -> int | None:
        return None if value is None else value // MICROSECOND

    def process_result_value(self, value: int | None, dialect: Dialect) -> timedelta | None:
        return None if value is None else value * MICROSECOND


class Document(TypeDecorator[Any]):
    """A dataclass as JSON. Renaming one of its fields therefore needs a migration."""

    impl = Text
    cache_ok = True

    def __init__(self, shape: Any, immutable: bool = False) -> None:
        """Rows that hold the same text for an `immutable` shape may share one object."""
        super().__init__()
        self.shape, self.immutable = shape, immutable
        self._adapter: TypeAdapter[Any] = TypeAdapter(shape)
        self._read = lru_cache(64 if immutable else 0)(self._adapter.validate_json)

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else self._adapter.dump_json(value).decode()

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else self._read(value)
