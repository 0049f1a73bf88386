"""Take a file out of its compression or its zip archive."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

import pyarrow as pa

from doseswitch.errors import count, listing, quoted
from doseswitch.tables.raw import Reading, check_unpacked, damaged, unreadable

_BLOCK_BYTES = 2**22
# Zip archives that are documents, by a folder that they have.
_DOCUMENTS = {"word/": "a Word document", "ppt/": "a PowerPoint file", "Index/": "an Apple Numbers file"}
_FAULTS = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


def _read_blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(_BLOCK_BYTES), b"")


def _blocks(open_file: Callable[[io.BytesIO], Any], content: bytes) -> Iterator[bytes]:
    return _read_blocks(open_file(io.BytesIO(content)))


def _zlib_blocks(content: bytes) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    while not stream.eof:
        block = stream.decompress(content, _BLOCK_BYTES)
        if not block and not stream.eof:
            raise EOFError
        content = stream.unconsumed_tail
        yield block
    if stream.unused_data.strip():
        raise ValueError("Something follows the stream.")


COMPRESSIONS: dict[str, Callable[[bytes], Iterator[bytes]]] = {
    "gzip": partial(_blocks, gzip.open),
    "bzip2": partial(_blocks, bz2.open),
    "xz": partial(_blocks, lzma.open),
    "Zstandard": partial(_blocks, lambda file: pa.CompressedInputStream(file, "zstd")),
    "zlib": _zlib_blocks,
}


def decompress(content: bytes, format_name: str) -> bytes:
    """The file within a compressed one. `format_name` is a key of `COMPRESSIONS`."""
    return _gather(lambda: COMPRESSIONS[format_name](content), format_name)


def _gather(blocks: Callable[[], Iterator[bytes]], format_name: str) -> bytes:
    """Join the blocks of an unpacked file, unless it is too large. Each call of `blocks` starts afresh."""
    try:
        size = 0
        for block in blocks():  # measured first, so that a refusal takes no memory
            size += len(block)
            check_unpacked(size)
        return b"".join(blocks())
    except _FAULTS:
        raise damaged(format_name) from None


def unzip(content: bytes, reading: Reading) -> bytes | None:
    """The archive's one file; or None if the archive is a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (*_FAULTS, NotImplementedError):
        raise damaged("a workbook or a zip archive") from None
    check_unpacked(sum(entry.file_size for entry in archive.infolist()))
    paths = [name.replace("\\", "/") for name in archive.namelist()]
    if any(path.lower().startswith("xl/workbook.") or path == "content.xml" for path in paths):
        return None
    for folder, kind in _DOCUMENTS.items():
        if len(paths) > 2 and any(path.startswith(folder) for path in paths):
            raise unreadable(f"The file is {kind}. Save its table as CSV or xlsx.")

    files = [entry for entry, path in zip(archive.infolist(), paths, strict=True) if not _is_clutter(path)]
    if len(files) != 1:
        names = listing([quoted(entry.filename) for entry in files], 5)
        which = f" ({names})" if names else ""
        raise unreadable(f"The zip archive holds {count(len(files), 'file')}{which}. Send one file at a time.")
    is_encrypted = files[0].flag_bits & 1
    if is_encrypted:
        raise unreadable("The zip archive has a password. Unpack it, and send the file itself.")
    reading.notes.append(f"Read {quoted(files[0].filename)}, the only file in the zip archive.")
    try:
        return _gather(lambda: _read_blocks(archive.open(files[0])), "a zip archive")
    except NotImplementedError:
        raise unreadable(
            "The zip archive uses a rare compression, such as Deflate64. Unpack it, and send the file."
        ) from None


def _is_clutter(path: str) -> bool:
    """Whether an entry is a folder, or one of the files that macOS and Windows add unasked."""
    name = PurePosixPath(path).name
    return (
        path.endswith("/")
        or path.startswith("__MACOSX/")
        or name.startswith("._")
        or name in (".DS_Store", "Thumbs.db")
    )


def repack(content: bytes) -> bytes:
    """The same zip archive with fresh headers. A strict reader refuses one whose two copies of them disagree."""
    sink = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(sink, "w") as new:
            for name in dict.fromkeys(old.namelist()):
                new.writestr(name.replace("\\", "/"), old.read(name))
    except (*_FAULTS, RuntimeError):
        raise damaged("a workbook") from None
    return sink.getvalue()
