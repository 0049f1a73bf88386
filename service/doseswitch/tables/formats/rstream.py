"""The numbers and strings of an R file, in each of the three ways that R writes them."""

import codecs
import io
import re
import struct
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from doseswitch.arrays import Floats, Indices

NA_INTEGER = -(2**31)
_CHARACTERS = 9
"""The type of every element of a character vector."""


@dataclass(frozen=True)
class Strings:
    """A character vector, with each different string once."""

    distinct: list[tuple[int, bytes | None]]
    """The flags of each, which tell its encoding, and its bytes. None is NA."""
    places: Indices
    """For each element, its position in `distinct`."""


class Stream(Protocol):
    """A position in an R file, from which values are read in turn.

    Each method raises ValueError or struct.error where the file is cut off or makes no sense.
    """

    def integer(self) -> int:
        """Read one integer."""

    def integers(self, count: int) -> Indices:
        """Read integers, shape (count,). NA is `NA_INTEGER`."""

    def doubles(self, count: int) -> Floats:
        """Read doubles, shape (count,). NA is NaN."""

    def string(self, length: int) -> bytes:
        """Read one string of so many bytes."""

    def strings(self, count: int) -> Strings:
        """Read the elements of a character vector."""

    def skip_bytes(self, count: int) -> None:
        """Pass over the elements of a raw vector."""


def open_stream(content: bytes) -> Stream:
    """A stream that stands just after the lines that say how the file is written."""
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if start is None:
        raise ValueError("The file does not say how it is written.")
    if start[1] == b"A":
        return _TextStream(content, start.end())
    return _BinaryStream(content, start.end(), byte_order=">" if start[1] == b"X" else "<")


def _check_characters(flags: int) -> None:
    if flags & 0xFF != _CHARACTERS:
        raise ValueError("A character vector holds something else.")


class _BinaryStream:
    """A `Stream` over R's usual form, XDR, or over the native binary one. They differ only in byte order."""

    def __init__(self, content: bytes, position: int, byte_order: str) -> None:
        self._content = content
        self._position = position
        self._byte_order = byte_order
        self._integer = struct.Struct(f"{byte_order}i")

    def _advance(self, size: int) -> int:
        """Pass over so many bytes, and give their start."""
        start = self._position
        if not 0 <= size <= len(self._content) - start:
            raise ValueError("The file is cut off.")
        self._position += size
        return start

    def integer(self) -> int:
        return int(self._integer.unpack_from(self._content, self._advance(4))[0])

    def integers(self, count: int) -> Indices:
        return np.frombuffer(self._content, f"{self._byte_order}i4", count, self._advance(4 * count))

    def doubles(self, count: int) -> Floats:
        return np.frombuffer(self._content, f"{self._byte_order}f8", count, self._advance(8 * count))

    def string(self, length: int) -> bytes:
        start = self._advance(length)
        return self._content[start : self._position]

    def skip_bytes(self, count: int) -> None:
        self._advance(count)

    def strings(self, count: int) -> Strings:
        """Each is stored as its flags, its length and its bytes. Most of a large file's time goes on this loop."""
        content = self._content
        read_integer = self._integer.unpack_from
        position = self._position
        records = []
        for _ in range(count):
            (length,) = read_integer(content, position + 4)
            end = position + 8 + length if length > 0 else position + 8
            records.append(content[position:end])
            position = end
        self._advance(position - self._position)

        encoded = pa.array(records, pa.large_binary()).dictionary_encode()
        distinct = []
        for record in encoded.dictionary.to_pylist():
            (flags,) = read_integer(record, 0)
            (length,) = read_integer(record, 4)
            _check_characters(flags)
            distinct.append((flags, None if length < 0 else record[8:]))
        return Strings(distinct, encoded.indices.to_numpy())


class _TextStream:
    """A `Stream` over what `ascii = TRUE` writes: one value to a line."""

    def __init__(self, content: bytes, position: int) -> None:
        self._lines = io.BytesIO(content)
        self._lines.seek(position)

    def _line(self) -> bytes:
        line = self._lines.readline()
        if not line:
            raise ValueError("The file is cut off.")
        return line.rstrip(b"\r\n")

    def integer(self) -> int:
        line = self._line()
        return NA_INTEGER if line == b"NA" else int(line)

    def integers(self, count: int) -> Indices:
        return np.array([self.integer() for _ in range(count)], dtype=np.intp)

    def _double(self) -> float:
        text = self._line().decode()
        if text == "NA":
            return np.nan
        return float.fromhex(text) if "x" in text else float(text)

    def doubles(self, count: int) -> Floats:
        return np.array([self._double() for _ in range(count)], dtype=float)

    def string(self, length: int) -> bytes:
        # R's escapes are Python's, but for that of the question mark.
        escaped = re.sub(rb"(\\\\)|\\(\?)", rb"\1\2", self._line())
        text = codecs.decode(escaped, "unicode-escape").encode("latin-1")
        if len(text) != length:
            raise ValueError("A string is not as long as it says.")
        return text

    def skip_bytes(self, count: int) -> None:
        for _ in range(count):
            self._line()

    def strings(self, count: int) -> Strings:
        distinct: dict[tuple[int, bytes | None], int] = {}
        places = []
        for _ in range(count):
            flags = self.integer()
            _check_characters(flags)
            length = self.integer()
            text = None if length < 0 else self.string(length)
            places.append(distinct.setdefault((flags, text), len(distinct)))
        return Strings(list(distinct), np.array(places, dtype=np.intp))
