"""R's serialization format, as "R Internals" describes it, to a tree of vectors and lists. Nothing in it is run.

A workspace may hold functions, environments, byte code and the like beside its table. The format gives no object's
size, so each must be walked through, though nothing of it is kept. The rdata package cannot walk through a fitted
model, and makes an object of every cell of text, which takes minutes for a large table.
"""

import sys
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.tables.formats.rstream import NA_INTEGER, Stream, Strings, open_stream
from doseswitch.tables.raw import check_size

_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
# A formula is nested as deeply as it has terms.
_MOST_NESTED_CALLS = 20_000


class Kind(IntEnum):
    """The number by which a file gives an object's type."""

    SYMBOL = 1
    PAIRLIST = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    CHARACTERS = 9
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    TEXT = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTECODE = 21
    EXTERNAL_POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTERNATIVE = 238
    CODE_PAIRLIST_WITH_ATTRIBUTES = 239
    CODE_CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    CODE_REFERENCE = 243
    CODE_DEFINITION = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_PAIRS = {Kind.PAIRLIST, Kind.CALL, Kind.CLOSURE, Kind.PROMISE, Kind.DOTS}
_CODE_PAIRS_WITH_ATTRIBUTES = {Kind.CODE_PAIRLIST_WITH_ATTRIBUTES, Kind.CODE_CALL_WITH_ATTRIBUTES}
_CODE_PAIRS = {Kind.PAIRLIST, Kind.CALL, Kind.CODE_DEFINITION, *_CODE_PAIRS_WITH_ATTRIBUTES}
_NAMED_ELSEWHERE = {Kind.PERSISTENT, Kind.PACKAGE, Kind.NAMESPACE}
_CONSTANTS = {
    Kind.BASE_ENVIRONMENT,
    Kind.EMPTY_ENVIRONMENT,
    Kind.BASE_NAMESPACE,
    Kind.MISSING_ARGUMENT,
    Kind.UNBOUND,
    Kind.GLOBAL_ENVIRONMENT,
    Kind.NULL,
}


@dataclass(frozen=True)
class _Range:
    """Such as 1:1e9, which R stores as three numbers. It is written out only if it is a column."""

    length: int
    start: float
    step: float


@dataclass
class RObject:
    """One object of an R file, with its attributes."""

    kind: Kind
    value: Any = None
    """An array of numbers, `Strings`, a list's members or a symbol's name. None for what no table holds."""
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)
    """The names of a pairlist's members."""

    def tagged(self) -> dict[str, "RObject"]:
        """A pairlist's members by name, such as a workspace's variables. Empty for any other object."""
        return dict(zip(self.tags, self.value, strict=False)) if self.kind == Kind.PAIRLIST else {}

    def numbers(self) -> Floats:
        """A vector's numbers in a new array, with NaN for NA."""
        if isinstance(self.value, _Range):
            check_size(self.value.length, 1)
            return self.value.start + self.value.step * np.arange(self.value.length, dtype=float)
        # R's own NA among doubles is a NaN that makes NumPy warn.
        missing = np.isnan(self.value) if self.kind == Kind.DOUBLE else self.value == NA_INTEGER
        return np.where(missing, np.nan, self.value).astype(float)

    def strings(self) -> Strings:
        """A character vector's strings."""
        if isinstance(self.value, Strings):
            return self.value
        # R writes out as.character(numbers) only when it must.
        numbers, places = np.unique(self.value.numbers(), return_inverse=True)
        texts = [None if np.isnan(number) else f"{number:.15g}".encode() for number in numbers]
        return Strings([(0, text) for text in texts], places)


def parse_r_file(content: bytes) -> tuple[RObject, str | None]:
    """The object in an .rds, or the pairlist of an .rda's variables; and the encoding of the R that wrote it."""
    stream = open_stream(content)
    version, _writer_version, _least_reader_version = stream.integers(3)
    encoding = stream.string(stream.integer()).decode() if version > 2 else None
    usual_limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual_limit, _MOST_NESTED_CALLS))
    try:
        return _ObjectParser(stream).read(), encoding
    finally:
        sys.setrecursionlimit(usual_limit)


class _ObjectParser:
    """Reads the objects of one file in turn. Each starts with an integer of flags, whose lowest byte is its kind."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        # Symbols, environments and pointers are written once, and after that by their number in this list.
        self._shared: list[RObject] = []

    def read(self) -> RObject:
        """Read the next object, with all that it holds."""
        return self._read_after(self._stream.integer())

    def _read_after(self, flags: int) -> RObject:
        kind = Kind(flags & 0xFF)
        if kind in _CONSTANTS:
            return RObject(kind)
        if kind == Kind.REFERENCE:
            # The number is in the flags, unless it is too large for them.
            number = flags >> 8 or self._stream.integer()
            return self._shared[number - 1]
        if kind in _PAIRS:
            return self._read_pairs(flags)
        if kind == Kind.ALTERNATIVE:
            return self._read_alternative()
        if kind == Kind.SYMBOL:
            name = self.read().value.decode(errors="replace")
            return self._share(RObject(kind, name))
        if kind in _NAMED_ELSEWHERE:
            self._stream.integer()  # always 0
            self._stream.strings(self._stream.integer())
            return self._share(RObject(kind))
        if kind == Kind.ENVIRONMENT:
            self._stream.integer()  # whether it is locked
            environment = self._share(RObject(kind))
            self._skip(4)  # its parent, its variables as a list and as a hash table, and its attributes
            return environment

        found = RObject(kind)
        if kind in (Kind.EXTERNAL_POINTER, Kind.WEAK_REFERENCE):
            self._share(found)
        found.value = self._read_value(kind)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self.read().tagged()
        return found

    def _share(self, found: RObject) -> RObject:
        self._shared.append(found)
        return found

    def _skip(self, objects: int) -> None:
        for _ in range(objects):
            self.read()

    def _length(self) -> int:
        length = self._stream.integer()
        if length < 0:  # R's mark for a vector of over 2^31 elements, which no file within the limits can hold
            raise ValueError("A vector has no length.")
        return length

    def _read_value(self, kind: Kind) -> Any:
        """Read what an object of this kind holds. What no table holds is passed over, and gives None."""
        stream = self._stream
        match kind:
            case Kind.LOGICAL | Kind.INTEGER:
                return stream.integers(self._length())
            case Kind.DOUBLE:
                return stream.doubles(self._length())
            case Kind.TEXT:
                return stream.strings(self._length())
            case Kind.LIST | Kind.EXPRESSION:
                return [self.read() for _ in range(self._length())]
            case Kind.CHARACTERS | Kind.SPECIAL | Kind.BUILTIN:
                length = stream.integer()
                return b"NA" if length < 0 else stream.string(length)
            case Kind.COMPLEX:
                stream.doubles(2 * self._length())
            case Kind.RAW:
                stream.skip_bytes(self._length())
            case Kind.EXTERNAL_POINTER:
                self._skip(2)  # what it protects, and its tag
            case Kind.BYTECODE:
                stream.integer()  # how many of its calls are written only once
                self._skip_bytecode()
            case Kind.S4 | Kind.WEAK_REFERENCE:
                pass
            case _:
                raise ValueError("A part of byte code stands outside any.")
        return None

    def _read_pairs(self, flags: int) -> RObject:
        """Read a pairlist. Each pair holds a member and then the next pair. What ends the last is of no use here."""
        pairs = RObject(Kind(flags & 0xFF), [])
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self._skip(1)
            tag = self.read() if flags & _HAS_TAG else RObject(Kind.NULL)
            pairs.tags.append(tag.value if tag.kind == Kind.SYMBOL else "")
            pairs.value.append(self.read())
            flags = self._stream.integer()
        self._read_after(flags)
        return pairs

    def _read_alternative(self) -> RObject:
        """A vector in one of the short forms that R calls ALTREP. One that a package defines stays unread."""
        form = self.read().value[0].value
        state = self.read()
        attributes = self.read().tagged()
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = state.numbers()
            kind = Kind.INTEGER if form == "compact_intseq" else Kind.DOUBLE
            return RObject(kind, _Range(int(length), start, step), attributes)
        if form == "deferred_string":
            return RObject(Kind.TEXT, state.value[0], attributes)
        if form.startswith("wrap_"):
            wrapped = state.value[0]
            return RObject(wrapped.kind, wrapped.value, attributes)
        return RObject(Kind.ALTERNATIVE, None, attributes)

    def _skip_bytecode(self) -> None:
        self._skip(1)  # the instructions
        for _ in range(self._length()):
            kind = self._stream.integer()
            if kind == Kind.BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_code_constant(kind)

    def _skip_code_constant(self, kind: int) -> None:
        """Among byte code's constants, calls have a form of their own, in which they can share their parts."""
        while kind in _CODE_PAIRS:
            if kind == Kind.CODE_DEFINITION:
                self._stream.integer()  # the number by which it is shared
                kind = self._stream.integer()
            if kind in _CODE_PAIRS_WITH_ATTRIBUTES:
                self._skip(1)
            self._skip(1)  # the tag
            self._skip_code_constant(self._stream.integer())
            kind = self._stream.integer()
        if kind == Kind.CODE_REFERENCE:
            self._stream.integer()
        else:
            self._skip(1)
