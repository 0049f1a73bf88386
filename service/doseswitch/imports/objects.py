"""Objects in S3, Google Cloud Storage and Azure. obstore takes credentials and endpoints from the environment."""

import asyncio
import logging
from datetime import timedelta
from functools import cache
from http import HTTPStatus
from typing import TYPE_CHECKING

from obstore import exceptions
from obstore.store import AzureStore, GCSStore, S3Store

from doseswitch.addresses import Address
from doseswitch.errors import RefusalError
from doseswitch.imports import diagnosis
from doseswitch.imports.source import BLOCK_BYTES, Copy, DatasetSource, absent, unavailable
from doseswitch.settings import Trust

if TYPE_CHECKING:
    from obstore.store import ClientConfig

Store = S3Store | GCSStore | AzureStore

_MOST_SECONDS = 900
_KINDS: dict[str, type[Store]] = {"s3": S3Store, "gs": GCSStore, "az": AzureStore}
# S3 gives each of these for many causes, and names the cause only in the answer's body.
_VAGUE_STATUSES = (HTTPStatus.BAD_REQUEST, HTTPStatus.FORBIDDEN)

logger = logging.getLogger(__name__)


async def copy_object(address: Address, copy: Copy) -> DatasetSource:
    """Download an object. A refusal names the cause of a failure, and says whether it will pass."""
    if not address.segments:
        raise absent()
    try:
        store = await asyncio.to_thread(_store, address.scheme, address.host)
    except (exceptions.BaseError, OSError, ValueError):
        raise _reported(diagnosis.of_settings(), address) from None
    try:
        async with asyncio.timeout(_MOST_SECONDS):
            return DatasetSource(url=str(address), version=await _download(store, address, copy))
    except (FileNotFoundError, exceptions.NotFoundError, exceptions.InvalidPathError):
        raise absent() from None
    except (exceptions.BaseError, TimeoutError) as error:
        raise _reported(diagnosis.diagnose(error, address.scheme), address) from None


def _reported(found: diagnosis.Diagnosis, address: Address) -> RefusalError:
    """Log the failure for the operator, and give the refusal for the caller."""
    fields = {
        "store": f"{address.scheme}://{address.host}",
        "store_status": found.status,
        "store_code": found.code,
        "lasting": found.is_lasting,
    }
    logger.warning("An object store failed an import. %s", found.cause, extra={"fields": fields})
    if found.is_lasting:
        return unavailable(found.cause, is_lasting=True)
    return unavailable(f"{found.cause} Try again. If it goes on, have the store's settings checked.")


async def _download(store: Store, address: Address, copy: Copy) -> str:
    """Write the object into `copy`, and give its version, which may be later than the one whose size was asked."""
    key = "/".join(address.segments)
    size = await _size(store, key, address.scheme)
    await asyncio.to_thread(copy.expect, size)
    answer = await store.get_async(key)
    metadata = answer.meta
    async for block in answer.stream(BLOCK_BYTES):
        copy.write(memoryview(block))
    # S3 calls the version "null" in a bucket that keeps none.
    version = None if metadata["version"] == "null" else metadata["version"]
    return version or (metadata["e_tag"] or "").strip('"') or metadata["last_modified"].isoformat()


async def _size(store: Store, key: str, scheme: str) -> int:
    try:
        return (await store.head_async(key))["size"]
    except exceptions.BaseError as error:
        if scheme != "s3" or diagnosis.diagnose(error, scheme).status not in _VAGUE_STATUSES:
            raise
    # The answer to HEAD has no body. GET fails in the same way, and says why.
    return (await store.get_async(key)).meta["size"]


@cache
def _store(scheme: str, bucket: str) -> Store:
    """The client of one bucket. It is cached for the sake of the tokens that it has fetched."""
    options: ClientConfig = {
        "allow_http": True,  # an endpoint is plain HTTP only if the operator wrote it so
        "timeout": timedelta(seconds=_MOST_SECONDS),  # or a whole download would get 30 seconds
        "read_timeout": timedelta(seconds=20),
    }
    extra_ca_file = Trust().extra_ca_file
    if extra_ca_file is not None:
        options["root_certificate"] = extra_ca_file.read_bytes()
    return _KINDS[scheme](
        bucket, client_options=options, retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=10)}
    )
