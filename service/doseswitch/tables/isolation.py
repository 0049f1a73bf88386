"""Read a file in a process of its own, so that a reader that crashes, hangs or swells harms nothing else.

The child is sent a line of JSON and then the file. It answers with a line of JSON, the Parquet and the original.
"""

import asyncio
import contextvars
import json
import os
import resource
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from shutil import copyfileobj
from typing import IO, TypeVar

from doseswitch.errors import ProblemDetails, RefusalError, refusal
from doseswitch.settings import limits
from doseswitch.stats.tuning import keep_freed_memory
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import PackedTable, pack_file
from doseswitch.tables.raw import unreadable
from doseswitch.tables.reading import binary_format

# Delimited text up to this size is read in a thread of the caller's own process.
SMALL_TEXT_BYTES = 2**20
SECONDS_PER_MEGABYTE = 4
PROCESSES = 8
# Each thread reserves memory, which would count against the limit.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "2"}
_BLOBS = ("parquet", "original")

Done = TypeVar("Done")


class Readers:
    """Each process reads one file. After the first, one is always waiting, since a start takes half a second."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(PROCESSES)
        self._waiting: list[subprocess.Popen[bytes]] = []

    async def run(self, work: Callable[[], Done]) -> Done:
        """Heavy work on tables, in threads that no other request needs."""
        return await asyncio.wrap_future(self._threads.submit(contextvars.copy_context().run, work))

    async def pack(self, file: IO[bytes], options: ReadOptions) -> PackedTable:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        if size <= SMALL_TEXT_BYTES and _is_delimited(content := file.read()):
            return await asyncio.to_thread(pack_file, content, options)
        return await self.run(lambda: self._pack_apart(file, size, options))

    def close(self) -> None:
        while self._waiting:
            _end(self._waiting.pop())

    def _pack_apart(self, file: IO[bytes], size: int, options: ReadOptions) -> PackedTable:
        seconds = limits().max_reader_seconds + SECONDS_PER_MEGABYTE * size // 2**20
        child = self._take()
        deadline = threading.Timer(seconds, child.kill)
        deadline.start()
        try:
            return _converse(child, file, {"size": size, "seconds": seconds, "options": dict(options)})
        except (ValueError, OSError):
            fault = f"was not read in {seconds} seconds" if deadline.finished.wait(0.05) else "made its reader fail"
            raise unreadable(f"The file {fault}. It may be damaged, or too large: export it again.") from None
        finally:
            deadline.cancel()
            threading.Thread(target=self._replace, args=[child]).start()

    def _replace(self, child: subprocess.Popen[bytes]) -> None:
        _end(child)
        if not self._waiting:
            self._waiting.append(_start())

    def _take(self) -> subprocess.Popen[bytes]:
        with suppress(IndexError):
            while (child := self._waiting.pop()).poll() is not None:
                _end(child)
            return child
        return _start()


def _is_delimited(content: bytes) -> bool:
    """Not JSON either: records with many different keys make a table far larger than their text."""
    return binary_format(content) is None and b"{" not in content[:2000]


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # a library's message could quote the data
        env=os.environ | _ENVIRONMENT,
        pipesize=2**20,
    )


def _end(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:
        child.kill()


def _converse(child: subprocess.Popen[bytes], file: IO[bytes], task: dict[str, object]) -> PackedTable:
    assert child.stdin is not None
    assert child.stdout is not None
    child.stdin.write(json.dumps(task).encode() + b"\n")
    file.seek(0)
    copyfileobj(file, child.stdin, 2**20)
    child.stdin.close()
    answer = json.loads(child.stdout.readline())
    if "errors" in answer:
        details = ProblemDetails.model_validate(answer)
        raise RefusalError(*details.errors, status=details.status)
    blobs = {key: child.stdout.read(answer[key]) for key in _BLOBS}
    if any(len(blobs[key]) < answer[key] for key in _BLOBS):
        raise ValueError("The answer is cut short.")
    return PackedTable(**answer | blobs)


def _serve() -> None:
    keep_freed_memory()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold patient data
    with suppress(ValueError):  # a lower limit stands
        resource.setrlimit(resource.RLIMIT_DATA, (limits().max_reader_bytes,) * 2)
    pack_file(b"a,b\n0.5,c\n")  # Arrow loads much of itself on first use, which is better done while waiting
    task = json.loads(sys.stdin.buffer.readline())
    signal.alarm(task["seconds"] + 5)  # in case the parent is killed first
    try:
        packed = pack_file(sys.stdin.buffer.read(task["size"]), ReadOptions.model_construct(**task["options"]))
    except RefusalError as refused:
        print(refused.details().model_dump_json())
    except MemoryError:
        too_large = refusal("too_large", "Reading the file takes more memory than is allowed. Send less.", status=413)
        print(too_large.details().model_dump_json())
    else:
        blobs = {key: getattr(packed, key) for key in _BLOBS}
        print(json.dumps(vars(packed) | {key: len(blob) for key, blob in blobs.items()}), flush=True)
        sys.stdout.buffer.writelines(blobs.values())


if __name__ == "__main__":
    _serve()
