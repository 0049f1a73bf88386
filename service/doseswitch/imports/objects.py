"""Objects in S3, Google Cloud Storage and Azure. obstore takes credentials and endpoints from the environment."""

import asyncio
import logging
from datetime import timedelta
from functools import cache

from obstore import exceptions
from obstore.store import AzureStore, GCSStore, S3Store

from doseswitch.addresses import Address
from doseswitch.imports.source import BLOCK_BYTES, Copy, DatasetSource, absent, unavailable

_MOST_SECONDS = 900
_KINDS: dict[str, type[S3Store | GCSStore | AzureStore]] = {"s3": S3Store, "gs": GCSStore, "az": AzureStore}

logger = logging.getLogger(__name__)


async def copy_object(address: Address, copy: Copy) -> DatasetSource:
    if not address.segments:
        raise absent()
    try:
        async with asyncio.timeout(_MOST_SECONDS):
            return DatasetSource(url=str(address), version=await _download(address, copy))
    except (FileNotFoundError, exceptions.NotFoundError, exceptions.InvalidPathError):
        raise absent() from None
    except (exceptions.BaseError, TimeoutError) as error:
        # Its text may hold a signed URL.
        logger.warning("An object store failed an import (%s)", type(error).__name__)
        if isinstance(error, exceptions.PermissionDeniedError | exceptions.UnauthenticatedError):
            raise unavailable("The store refuses the service's credentials, which the operator sets.") from None
        raise unavailable("The store gave no usable answer. Try again, or have its settings checked.") from None


async def _download(address: Address, copy: Copy) -> str:
    """Gives the version of what it has read, which may be later than the one whose size was asked."""
    store, key = await asyncio.to_thread(_store, address.scheme, address.host), "/".join(address.segments)
    await asyncio.to_thread(copy.expect, (await store.head_async(key))["size"])
    answer = await store.get_async(key)
    about = answer.meta
    async for block in answer.stream(BLOCK_BYTES):
        copy.write(memoryview(block))
    # S3 calls the version "null" in a bucket that keeps none.
    version = None if about["version"] == "null" else about["version"]
    return version or (about["e_tag"] or "").strip('"') or about["last_modified"].isoformat()


@cache
def _store(scheme: str, bucket: str) -> S3Store | GCSStore | AzureStore:
    """Kept for the tokens that it has fetched."""
    return _KINDS[scheme](
        bucket,
        client_options={
            "allow_http": True,  # an endpoint is plain HTTP only if the operator wrote it so
            "timeout": timedelta(seconds=_MOST_SECONDS),  # or a whole download would get 30 seconds
            "read_timeout": timedelta(seconds=20),
        },
        retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=10)},
    )
