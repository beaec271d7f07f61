"""A recipient list packed into arrays, so that a million rows take about 100 MB and load at once."""

import re
import zlib
from array import array
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from broker.outputs.recipients.lists import Recipient

Rows = NDArray[np.intp]

_ROWS_SEARCHED_AT_ONCE = 10_000
_ENCODER = msgspec.msgpack.Encoder()
_Row: Any = msgspec.defstruct("_Row", [(f.name, f.type) for f in structs.fields(Recipient)], array_like=True)
_ROW = msgspec.msgpack.Decoder(_Row)


class _Contact(Struct, array_like=True):
    """A row's first field alone, which is quicker to decode."""

    contact: str


_CONTACT = msgspec.msgpack.Decoder(_Contact)


class _Columns(Struct, frozen=True, kw_only=True):
    rows: memoryview
    # Where each row starts, and where the last ends.
    offsets: memoryview
    points: memoryview
    place_numbers: memoryview
    checksums: memoryview
    places: list[tuple[str, ...]]
    # The rows of each group.
    members: dict[str, memoryview]


class PackedList:
    def __init__(self, packed: bytes | bytearray) -> None:
        self.packed = packed
        columns = msgspec.msgpack.decode(packed, type=_Columns)
        self._rows = columns.rows
        self._offsets = np.frombuffer(columns.offsets, np.int64)
        # Not a number where a recipient has no position.
        self.lat, self.lon = np.frombuffer(columns.points, np.float64).reshape(-1, 2).T
        # Each distinct `Recipient.places`, and for each row which of them it has.
        self.places = columns.places
        self.place_numbers = np.frombuffer(columns.place_numbers, np.uint32)
        self.members = {name: np.frombuffer(rows, np.uint32) for name, rows in columns.members.items()}
        checksums = np.frombuffer(columns.checksums, np.uint32)
        self._by_checksum = np.argsort(checksums).astype(np.uint32)
        self._checksums = checksums[self._by_checksum]

    @classmethod
    def of(cls, recipients: Iterable[Recipient]) -> "PackedList":
        rows, offsets, points = bytearray(), array("q", [0]), array("d")
        place_numbers, checksums = array("I"), array("I")
        places: dict[tuple[str, ...], int] = {}
        members: dict[str, array[int]] = {}
        for each in recipients:
            for group in each.groups:
                members.setdefault(group, array("I")).append(len(checksums))
            rows += _ENCODER.encode(structs.astuple(each))
            offsets.append(len(rows))
            points.extend(each.point or (np.nan, np.nan))
            place_numbers.append(places.setdefault(each.places, len(places)))
            checksums.append(_checksum(each.contact))
        columns = _Columns(
            rows=memoryview(rows),
            offsets=memoryview(offsets),
            points=memoryview(points),
            place_numbers=memoryview(place_numbers),
            checksums=memoryview(checksums),
            places=list(places),
            members={name: memoryview(each) for name, each in members.items()},
        )
        return cls(_ENCODER.encode(columns))

    def __len__(self) -> int:
        return len(self.place_numbers)

    def __iter__(self) -> Iterator[Recipient]:
        return self.recipients(np.arange(len(self)))

    def recipients(self, rows: Rows) -> Iterator[Recipient]:
        for row in map(_ROW.decode, self._slices(rows)):
            yield Recipient(**structs.asdict(row))

    def contacts(self, rows: Rows) -> Iterator[str]:
        return (each.contact for each in map(_CONTACT.decode, self._slices(rows)))

    def rows_of(self, contacts: Collection[str]) -> Rows:
        """Every row that has one of these contacts, in the list's order."""
        wanted = set(contacts)
        checksums = np.unique(np.fromiter(map(_checksum, wanted), np.uint32))
        starts, ends = (self._checksums.searchsorted(checksums, side).tolist() for side in ("left", "right"))
        found = [each for start, end in zip(starts, ends, strict=True) for each in range(start, end)]
        rows = np.sort(self._by_checksum[found]).astype(np.intp)
        # Different contacts may have the same checksum.
        theirs: Rows = rows[np.fromiter((each in wanted for each in self.contacts(rows)), bool)]
        return theirs

    def rows_in(self, groups: Iterable[str]) -> Rows:
        """Every row that is in one of these groups, in the list's order."""
        found = [self.members[each] for each in groups if each in self.members]
        return np.unique(np.concatenate([np.empty(0, np.intp), *found]))

    def search(self, words: str) -> Iterator[Recipient]:
        """Those whose contact, place, or name and smallest place hold these words, in either case."""
        wanted = words.lower()
        # Bytes change case only in ASCII, and a comma may stand between two fields.
        pieces = "".join(c if c.isascii() or c == c.upper() else "," for c in wanted).split(",")
        needle = max(map(str.strip, pieces), key=len).encode(errors="replace")
        for first in range(0, len(self), _ROWS_SEARCHED_AT_ONCE):
            offsets = self._offsets[first : first + _ROWS_SEARCHED_AT_ONCE + 1]
            block = bytes(self._rows[offsets[0] : offsets[-1]]).lower()
            hits = [each.start() for each in re.finditer(re.escape(needle), block)]
            rows = np.unique((offsets[:-1] - offsets[0]).searchsorted(hits, "right") - 1)
            for row in self.recipients(first + rows):
                texts = (row.contact, ", ".join((row.name, *row.places[:1])), *row.places)
                if any(wanted in each.lower() for each in texts):
                    yield row

    def _slices(self, rows: Rows) -> Iterator[memoryview]:
        for start, end in zip(self._offsets[rows].tolist(), self._offsets[rows + 1].tolist(), strict=True):
            yield self._rows[start:end]


def _checksum(contact: str) -> int:
    return zlib.crc32(contact.encode())
