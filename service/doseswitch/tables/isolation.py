"""Read a file in a process of its own, so that a reader that crashes, hangs or swells harms nothing else.

The child takes the file on standard input. It answers with a line of JSON, then the Parquet and the original.
"""

import asyncio
import json
import os
import resource
import signal
import sys
from contextlib import suppress
from typing import IO

from doseswitch.errors import ProblemDetails, RefusalError, refusal
from doseswitch.settings import limits
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import PackedTable, pack_file
from doseswitch.tables.raw import unreadable
from doseswitch.tables.reading import binary_format

# Plain text up to this size is read in a thread, in less time than a process takes to start.
SMALL_TEXT_BYTES = 2**20
SECONDS_PER_MEGABYTE = 4
_COMMAND = [sys.executable, "-P", "-m", __name__]
# Thread pools and Arrow's own allocator reserve memory that would count against the limit.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


async def pack_safely(file: IO[bytes], options: ReadOptions, slots: asyncio.Semaphore) -> PackedTable:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if size <= SMALL_TEXT_BYTES and binary_format(content := file.read()) is None:
        return await asyncio.to_thread(pack_file, content, options)
    seconds = limits().max_reader_seconds + SECONDS_PER_MEGABYTE * size // 2**20
    descriptor = file.fileno()
    file.flush()
    os.lseek(descriptor, 0, os.SEEK_SET)
    async with slots:
        child = await asyncio.create_subprocess_exec(
            *_COMMAND,
            options.model_dump_json(include=set(ReadOptions.model_fields)),
            str(seconds),
            stdin=descriptor,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,  # a library's message could quote the data
            env=os.environ | _ENVIRONMENT,
            limit=2**27,
        )
        try:
            assert child.stdout is not None
            return await asyncio.wait_for(_receive(child.stdout), seconds)
        except TimeoutError:
            raise unreadable(
                f"The file was not read in {seconds} seconds. It may be damaged: export it again."
            ) from None
        except (ValueError, asyncio.IncompleteReadError):
            raise unreadable(
                "The file made its reader fail. It may be damaged, or too large: export it again."
            ) from None
        finally:
            with suppress(ProcessLookupError):
                child.kill()
            await child.communicate()


async def _receive(stream: asyncio.StreamReader) -> PackedTable:
    answer = json.loads(await stream.readline())
    if "errors" in answer:
        details = ProblemDetails.model_validate(answer)
        raise RefusalError(*details.errors, status=details.status)
    return PackedTable(**answer | {key: await stream.readexactly(answer[key]) for key in ("parquet", "original")})


def _serve(options: ReadOptions, seconds: int) -> None:
    signal.alarm(seconds + 5)  # in case the parent is killed first
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold patient data
    with suppress(ValueError):  # a lower limit stands
        resource.setrlimit(resource.RLIMIT_DATA, (limits().max_reader_bytes,) * 2)
    try:
        packed = pack_file(sys.stdin.buffer.read(), options)
    except RefusalError as refused:
        print(refused.details().model_dump_json())
    except MemoryError:
        too_large = refusal("too_large", "Reading the file takes more memory than is allowed. Send less.", status=413)
        print(too_large.details().model_dump_json())
    else:
        blobs = {"parquet": packed.parquet, "original": packed.original or b""}
        print(json.dumps(vars(packed) | {key: len(blob) for key, blob in blobs.items()}), flush=True)
        sys.stdout.buffer.writelines(blobs.values())


if __name__ == "__main__":
    _serve(ReadOptions.model_construct(**json.loads(sys.argv[1])), int(sys.argv[2]))
