"""Read or derive a table in a process of its own, so that work that crashes, hangs or swells harms nothing else.

The child is sent a line of JSON and then the files. It answers with a line of JSON, the Parquet and the original.
"""

import asyncio
import contextvars
import io
import json
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from shutil import copyfileobj
from typing import IO, Any, TypeVar

from doseswitch.errors import ProblemDetails, RefusalError, refusal
from doseswitch.settings import limits
from doseswitch.stats.tuning import keep_freed_memory
from doseswitch.tables.derive.request import Step
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import PackedTable, pack_derived, pack_file
from doseswitch.tables.raw import unreadable
from doseswitch.tables.reading import binary_format

# Work this small takes a moment whatever it holds, and is done in a thread of the caller's own process: delimited text
# up to so many bytes, and so few characters of steps on so few cells.
SMALL_TEXT_BYTES, SMALL_STEPS, SMALL_CELLS = 2**20, 2000, 50_000
SECONDS_PER_MEGABYTE = 4
PROCESSES = 8
# The limit is on processor time. This much longer on the clock, and the work must have been kept waiting.
PATIENCE = 1.5
_START_SECONDS = 2
# Each thread reserves memory, which would count against the limit.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "2"}
_BLOBS = ("parquet", "original")

Done = TypeVar("Done")
Child = subprocess.Popen[bytes]


class Readers:
    """Each process does one task. After the first, one is always waiting, since a start takes half a second.

    Cancelling a call kills its process.
    """

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(PROCESSES)
        self._waiting: list[Child] = []

    async def run(self, work: Callable[[], Done]) -> Done:
        """Heavy work on tables, in threads that no other request needs."""
        return await asyncio.wrap_future(self._threads.submit(contextvars.copy_context().run, work))

    async def pack(self, file: IO[bytes], options: ReadOptions) -> PackedTable:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        if size <= SMALL_TEXT_BYTES and _is_delimited(content := file.read()):
            return await asyncio.to_thread(pack_file, content, options)
        return await self._apart(file, {"sizes": [size], "options": dict(options)}, _reading_failed)

    async def derive(
        self, file: IO[bytes], sizes: Mapping[str, int], source: str, steps: Sequence[Step], cells: int
    ) -> PackedTable:
        """`file` holds the stored tables one after another, by `sizes`. The steps take in `cells` cells in all."""
        file.seek(0)
        task = {"ids": list(sizes), "sizes": list(sizes.values()), "source": source}
        task["steps"] = [step.model_dump(mode="json") for step in steps]
        is_short = sum(len(step.model_dump_json(exclude_defaults=True)) for step in steps) <= SMALL_STEPS
        is_short &= not any(step.pivot for step in steps)  # which can make many cells of few
        if is_short and cells <= SMALL_CELLS and sum(sizes.values()) <= SMALL_TEXT_BYTES:
            return await asyncio.to_thread(_perform, task, [file.read(size) for size in sizes.values()])
        return await self._apart(file, task, _deriving_failed)

    def close(self) -> None:
        while self._waiting:
            _end(self._waiting.pop())

    async def _apart(
        self, file: IO[bytes], task: dict[str, Any], fault: Callable[[int | None], RefusalError]
    ) -> PackedTable:
        asked, taken, cancelled = time.monotonic(), list[Child](), threading.Event()

        def work() -> PackedTable:
            if time.monotonic() - asked > limits().max_reader_seconds:
                raise _busy()
            taken.append(child := self._take())
            try:
                if cancelled.is_set():
                    child.kill()
                return _supervise(child, file, task, fault)
            finally:
                threading.Thread(target=self._replace, args=[child]).start()

        try:
            return await self.run(work)
        except asyncio.CancelledError:
            cancelled.set()
            for child in taken:
                child.kill()
            raise

    def _replace(self, child: Child) -> None:
        _end(child)
        if not self._waiting:
            with suppress(RefusalError):
                self._waiting.append(_start())

    def _take(self) -> Child:
        with suppress(IndexError):
            while (child := self._waiting.pop()).poll() is not None:
                _end(child)
            return child
        return _start()


def pack_apart(content: bytes, options: ReadOptions) -> PackedTable:
    """One file, for a program that is no server. Only the readers that could crash it get a process of their own."""
    if binary_format(content) in (None, "Parquet"):
        return pack_file(content, options)
    child, task = _start(), {"sizes": [len(content)], "options": dict(options)}
    try:
        return _supervise(child, io.BytesIO(content), task, _reading_failed)
    finally:
        _end(child)


def _supervise(
    child: Child, file: IO[bytes], task: dict[str, Any], fault: Callable[[int | None], RefusalError]
) -> PackedTable:
    seconds = limits().max_reader_seconds + SECONDS_PER_MEGABYTE * sum(task["sizes"]) // 2**20
    deadline = threading.Timer(PATIENCE * seconds + _START_SECONDS, child.kill)
    deadline.start()
    try:
        return _converse(child, file, task | {"seconds": seconds})
    except (ValueError, OSError):
        was_late = deadline.finished.wait(0.05)
        child.kill()
        if child.wait() == -signal.SIGPROF:
            raise fault(seconds) from None
        raise (_busy() if was_late else fault(None)) from None
    finally:
        deadline.cancel()


def _busy() -> RefusalError:
    detail = "The service is too busy to take this now, and nothing was stored. The data is not at fault: try again."
    return refusal("service_busy", detail)


def _reading_failed(seconds: int | None) -> RefusalError:
    fault = f"was not read in {seconds} seconds" if seconds else "made its reader fail"
    return unreadable(f"The file {fault}. It may be damaged, or too large: export it again.")


def _deriving_failed(seconds: int | None) -> RefusalError:
    if seconds:
        return refusal(
            "time_limit", f"The steps passed the limit of {seconds} seconds of computing. Use fewer at a time."
        )
    return _too_large()


def _too_large() -> RefusalError:
    return refusal("too_large", "The table takes more memory than is allowed. Use fewer rows or columns.", status=413)


def _is_delimited(content: bytes) -> bool:
    """Not JSON either: records with many different keys make a table far larger than their text."""
    return binary_format(content) is None and b"{" not in content[:2000]


def _start() -> Child:
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a library's message could quote the data
            env=os.environ | _ENVIRONMENT,
            pipesize=2**20,
        )
    except OSError:  # the machine has no process or memory to spare
        raise _busy() from None


def _end(child: Child) -> None:
    with suppress(OSError), child:
        child.kill()


def _converse(child: Child, file: IO[bytes], task: dict[str, object]) -> PackedTable:
    assert child.stdin is not None
    assert child.stdout is not None
    child.stdin.write(json.dumps(task).encode() + b"\n")
    file.seek(0)
    copyfileobj(file, child.stdin, 2**20)
    child.stdin.close()
    answer = json.loads(child.stdout.readline())
    if "errors" in answer:
        raise ProblemDetails.model_validate(answer).as_error()
    blobs = {key: child.stdout.read(answer[key]) for key in _BLOBS}
    if any(len(blobs[key]) < answer[key] for key in _BLOBS):
        raise ValueError("The answer is cut short.")
    return PackedTable(**answer | blobs)


def _perform(task: Mapping[str, Any], files: list[bytes]) -> PackedTable:
    if "steps" not in task:
        return pack_file(files.pop(), ReadOptions.model_construct(**task["options"]))
    steps = [Step.model_validate(step) for step in task["steps"]]
    return pack_derived(dict(zip(task["ids"], files, strict=True)), task["source"], steps)


def _serve() -> None:
    keep_freed_memory()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold patient data
    with suppress(ValueError):  # a lower limit stands
        resource.setrlimit(resource.RLIMIT_DATA, (limits().max_reader_bytes,) * 2)
    pack_file(b"a,b\n0.5,c\n")  # Arrow loads much of itself on first use, which is better done while waiting
    task = json.loads(sys.stdin.buffer.readline())
    signal.setitimer(signal.ITIMER_PROF, task["seconds"])
    signal.alarm(int(2 * PATIENCE * task["seconds"]) + 5)  # in case the parent is killed first
    try:
        packed = _perform(task, [sys.stdin.buffer.read(size) for size in task["sizes"]])
    except (RefusalError, MemoryError) as error:
        print((error if isinstance(error, RefusalError) else _too_large()).details().model_dump_json())
    else:
        blobs = {key: getattr(packed, key) or b"" for key in _BLOBS}
        print(json.dumps(vars(packed) | {key: len(blob) for key, blob in blobs.items()}), flush=True)
        sys.stdout.buffer.writelines(blobs.values())


if __name__ == "__main__":
    _serve()
