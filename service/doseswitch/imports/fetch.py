"""From a caller's URL to the file's bytes."""

import asyncio
import contextvars
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from doseswitch.addresses import Address, stored_address
from doseswitch.errors import listing, refusal
from doseswitch.imports import files
from doseswitch.imports.source import POINTER, Copy, DatasetSource

# A share that hangs must not use up the threads that every request needs.
_ON_SHARES = ThreadPoolExecutor(4)

Done = TypeVar("Done")


async def allowed_address(url: str, sources: Sequence[Address]) -> Address:
    """The URL's address, with any links resolved. It is refused unless it lies within one of the `sources`."""
    try:
        address = stored_address(url)
    except ValueError as fault:
        raise refusal("forbidden", f"The URL is not allowed: {fault}.", POINTER) from None
    if address.scheme != "file":
        found = address if any(map(address.is_within, sources)) else None
    else:
        found = await _on_share(lambda: files.resolve(address, sources))
    if found is None:
        detail = f"The URL leads outside the project's `import_sources`: {listing(sources) or 'it has none'}."
        raise refusal("forbidden", f"{detail} The operator lists those in DOSESWITCH_PROJECTS.", POINTER)
    return found


async def fetch(address: Address, copy: Copy) -> DatasetSource:
    """Write the file into `copy`, and say where it came from. `address` must come from `allowed_address`."""
    if address.scheme == "file":
        return await _on_share(lambda: files.copy_file(address, copy))
    from doseswitch.imports.objects import copy_object  # with obstore, which few services need

    return await copy_object(address, copy)


async def _on_share(work: Callable[[], Done]) -> Done:
    """Run work that may block in a thread for shares, with the request's context for its logs."""
    return await asyncio.wrap_future(_ON_SHARES.submit(contextvars.copy_context().run, work))
