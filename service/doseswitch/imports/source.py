"""What every kind of source shares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

from pydantic import BaseModel, ConfigDict

from doseswitch.errors import LastingRefusalError, RefusalError, refusal

POINTER = "/url"
BLOCK_BYTES = 2**20


class DatasetSource(BaseModel):
    """Where an imported dataset came from."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    url: str
    """With `..` and links resolved."""
    version: str
    """An object's version id, or else its ETag. For a file, the time of its last change."""


@dataclass(frozen=True)
class Copy:
    """The file that receives an import. It enforces the limit on the bytes, whatever size the source has declared."""

    file: IO[bytes]
    limit: int
    check_room: Callable[[int], None]
    """Refuses a size that there is no room for. It may block."""

    def expect(self, size: int) -> None:
        """Refuse a declared size that is over the limit, or for which there is no room. It may block."""
        self._check_size(size)
        self.check_room(size)

    def write(self, block: bytes | memoryview) -> None:
        """Append a block, or refuse it if it would pass the limit."""
        self._check_size(self.file.tell() + len(block))
        self.file.write(block)

    def _check_size(self, size: int) -> None:
        if size > self.limit:
            detail = f"The file is over the limit of {self.limit} bytes. Compress it, or leave out rows or columns."
            raise refusal("too_large", detail, POINTER, status=413)


def absent() -> RefusalError:
    """The refusal for a URL at which there is no file."""
    return refusal("not_found", "There is no file at this URL. Check its spelling and letter case.", POINTER)


def unavailable(cause: str, *, is_lasting: bool = False) -> RefusalError:
    """The refusal for a file that cannot be fetched. It `is_lasting` if it will recur until somebody acts."""
    refused = refusal("source_unavailable", f"The file cannot be fetched, and nothing was stored. {cause}", POINTER)
    return LastingRefusalError(*refused.problems) if is_lasting else refused
