"""Column types that mean the same on SQLite and PostgreSQL."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy import BigInteger, DateTime, Dialect, Integer, LargeBinary, SmallInteger, Text, TypeDecorator

T = TypeVar("T")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LAST_MICROSECOND = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND
_KEY = re.compile("[0-9a-f]{32}")
_KEY_BYTES = 16

# SQLite numbers rows by itself only if the type is spelt INTEGER.
Serial = BigInteger().with_variant(Integer, "sqlite")


class Instant(TypeDecorator[datetime]):
    """A time, stored as UTC without a zone so that both databases compare it alike."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        try:
            return value.astimezone(UTC).replace(tzinfo=None)
        except OverflowError:
            # "9999-12-31T23:59:59-05:00" is some issuers' way to say "never".
            return value.replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class ShortInstant(TypeDecorator[datetime]):
    """A time in microseconds since 1970. SQLite takes 8 bytes for it, and 26 for an `Instant`."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> int | None:
        return None if value is None else min((value - _EPOCH) // _MICROSECOND, _LAST_MICROSECOND)

    def process_result_value(self, value: int | None, dialect: Dialect) -> datetime | None:
        return None if value is None else _EPOCH + value * _MICROSECOND


class Words(TypeDecorator[str]):
    """Text from outside. PostgreSQL refuses NUL and both databases refuse half a surrogate pair."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\0", "\ufffd").encode(errors="replace").decode()


class ShortKey(TypeDecorator[str]):
    """32 hex digits in 16 bytes. Any other text, as from a URL, is padded so that it equals none of those."""

    impl = LargeBinary
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> bytes | None:
        if value is None:
            return None
        return (
            bytes.fromhex(value)
            if _KEY.fullmatch(value)
            else value.encode(errors="replace").ljust(_KEY_BYTES + 1)
        )

    def process_result_value(self, value: bytes | None, dialect: Dialect) -> str | None:
        if value is None:
            return None
        return value.hex() if len(value) == _KEY_BYTES else value.decode().rstrip()


class Numbered(TypeDecorator[str]):
    """One of a few names, stored as its position among them. New names go at the end."""

    impl = SmallInteger
    cache_ok = True

    def __init__(self, names: tuple[str, ...]) -> None:
        super().__init__()
        self.names = names

    def process_bind_param(self, value: str | None, dialect: Dialect) -> int | None:
        return None if value is None else self.names.index(value)

    def process_result_value(self, value: int | None, dialect: Dialect) -> str | None:
        return None if value is None else self.names[value]


def unindexed(column: sa.ColumnElement[T]) -> sa.ColumnElement[T]:
    """The same value as an expression, so that the database finds its rows by another index."""
    nothing: Any = sa.literal_column("''" if isinstance(column.type, Words) else "0")
    return sa.type_coerce(column.op("||" if isinstance(column.type, Words) else "+")(nothing), column.type)
