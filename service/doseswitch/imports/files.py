"""Files on a mounted share, where others may be moving links about."""

import errno
import logging
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

from doseswitch.addresses import Address, file_address
from doseswitch.errors import RefusalError, refusal
from doseswitch.imports.source import BLOCK_BYTES, POINTER, Copy, DatasetSource, absent, unavailable

# O_PATH, where there is one, passes through a folder that may not be listed.
_FOLDER = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW
# Should a pipe or a terminal take the file's place, opening it must do nothing.
_FILE = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY

logger = logging.getLogger(__name__)


def resolve(address: Address, sources: Sequence[Address]) -> Address | None:
    """The address with its links followed, or None if it starts or ends outside the sources."""
    named = [source for source in sources if source.scheme == "file"]
    real = [_without_links(source) for source in named]
    if not any(map(address.is_within, [*named, *real])):
        return None
    target = _without_links(address)
    return target if any(map(target.is_within, real)) else None


def copy_file(address: Address, copy: Copy) -> DatasetSource:
    """Write a file into `copy`. `address` must come from `resolve`: a link that has appeared since is refused."""
    with _opened(address) as descriptor:
        before = _regular(os.fstat(descriptor))
        copy.expect(before.st_size)
        while block := _read(descriptor):
            copy.write(block)
        after = os.fstat(descriptor)
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise unavailable("It changed while it was read. Try again once it is whole.")
    last_change = datetime.fromtimestamp(before.st_mtime, UTC)
    return DatasetSource(url=str(address), version=last_change.isoformat())


def _without_links(address: Address) -> Address:
    try:
        return file_address(os.path.realpath(address.path))
    except OSError as error:
        raise _explained(error) from None


@contextmanager
def _opened(address: Address) -> Iterator[int]:
    """Open a file one folder at a time, each from the one before, so that no link is followed on the way."""
    *folders, name = address.segments or (".",)
    with ExitStack() as stack:
        try:
            folder = None
            for step in ("/", *folders):
                folder = os.open(step, _FOLDER, dir_fd=folder)
                stack.callback(os.close, folder)
            _regular(os.stat(name, dir_fd=folder, follow_symlinks=False))
            descriptor = os.open(name, _FILE, dir_fd=folder)
            stack.callback(os.close, descriptor)
        except OSError as error:
            raise _explained(error) from None
        yield descriptor


def _read(descriptor: int) -> bytes:
    try:
        return os.read(descriptor, BLOCK_BYTES)
    except OSError as error:
        raise _explained(error) from None


def _regular(found: os.stat_result) -> os.stat_result:
    if not stat.S_ISREG(found.st_mode):
        raise refusal("unreadable_file", "This is a folder, a pipe, a device or a loop of links. Name a file.", POINTER)
    return found


def _explained(error: OSError) -> RefusalError:
    if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG):
        return absent()
    logger.warning("A share failed an import: %s", error.strerror)
    if isinstance(error, PermissionError):
        return unavailable("The service may not read it. The operator must give it that right.", is_lasting=True)
    return unavailable(f"{error.strerror}. Try again. If it goes on, the operator should check the share.")
