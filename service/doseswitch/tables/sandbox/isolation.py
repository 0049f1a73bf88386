"""Read or derive a table in a process of its own, so that work that crashes, hangs or swells harms nothing else.

`forking` gives the process, and `reader` is what runs in it.
"""

import asyncio
import atexit
import contextvars
import io
import json
import os
import signal
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import IO, Any, TypeVar

from doseswitch.errors import ProblemDetails, RefusalError, refusal
from doseswitch.settings import limits
from doseswitch.tables.derive.request import Step
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import PackedTable, pack_file
from doseswitch.tables.raw import unreadable
from doseswitch.tables.reading import binary_format
from doseswitch.tables.sandbox.forking import Forker, ReaderProcess
from doseswitch.tables.sandbox.reader import BLOBS, PATIENCE, perform, too_large

# Work this small takes a moment whatever it holds, and is done in a thread of the caller's own process: delimited text
# up to so many bytes, and so few characters of steps on so few cells.
SMALL_TEXT_BYTES, SMALL_STEPS, SMALL_CELLS = 2**20, 2000, 50_000
SECONDS_PER_MEGABYTE = 4
_START_SECONDS = 2

Done = TypeVar("Done")
# The refusal for work that passed its limit of so many seconds, or else crashed.
Fault = Callable[[int | None], RefusalError]


class Readers:
    """Each process does one task. After the first, one is always waiting.

    Cancelling a call kills its process.
    """

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(limits().max_readers)
        self._forker, self._closed = Forker(), False
        self._waiting: list[ReaderProcess] = []
        self._restocking = threading.Lock()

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
            return await asyncio.to_thread(perform, task, [file.read(size) for size in sizes.values()])
        return await self._apart(file, task, _deriving_failed)

    def close(self) -> None:
        with self._restocking:
            self._closed = True
        self._forker.close()
        while self._waiting:
            self._waiting.pop().end()

    async def _apart(self, file: IO[bytes], task: dict[str, Any], fault: Fault) -> PackedTable:
        asked, taken, cancelled = time.monotonic(), list[ReaderProcess](), threading.Event()

        def work() -> PackedTable:
            if time.monotonic() - asked > limits().max_reader_seconds:
                raise _busy()
            taken.append(child := self._take())
            try:
                if cancelled.is_set():
                    child.hang_up()
                return _supervise(child, file, task, fault)
            finally:
                threading.Thread(target=self._replace, args=[child]).start()

        try:
            return await self.run(work)
        except asyncio.CancelledError:
            cancelled.set()
            for child in taken:
                child.hang_up()
            raise

    def _replace(self, child: ReaderProcess) -> None:
        child.end()
        with self._restocking, suppress(RefusalError):
            if not (self._waiting or self._closed):
                self._waiting.append(_start(self._forker))

    def _take(self) -> ReaderProcess:
        with suppress(IndexError):
            while not (child := self._waiting.pop()).is_waiting:
                child.end()
            return child
        return _start(self._forker)


def pack_apart(content: bytes, options: ReadOptions) -> PackedTable:
    """One file, for a program that is no server. Only the readers that could crash it get a process of their own."""
    if binary_format(content) in (None, "Parquet"):
        return pack_file(content, options)
    child, task = _start(_programs_forker()), {"sizes": [len(content)], "options": dict(options)}
    try:
        return _supervise(child, io.BytesIO(content), task, _reading_failed)
    finally:
        child.end()


@cache
def _programs_forker() -> Forker:
    forker = Forker()
    atexit.register(forker.close)
    os.register_at_fork(after_in_child=forker.disown)
    return forker


def _supervise(child: ReaderProcess, file: IO[bytes], task: dict[str, Any], fault: Fault) -> PackedTable:
    seconds = limits().max_reader_seconds + SECONDS_PER_MEGABYTE * sum(task["sizes"]) // 2**20
    deadline = threading.Timer(PATIENCE * seconds + _START_SECONDS, child.hang_up)
    deadline.start()
    try:
        return _converse(child, file, task | {"seconds": seconds})
    except (ValueError, OSError):
        was_late = deadline.finished.wait(0.05)
        if (code := child.end()) == -signal.SIGPROF:
            raise fault(seconds) from None
        raise (_busy() if was_late or code is None else fault(None)) from None
    finally:
        deadline.cancel()


def _busy() -> RefusalError:
    detail = "The service is too busy to take this now, and nothing was stored. The data is not at fault: try again."
    return refusal("service_busy", detail)


def _reading_failed(seconds: int | None) -> RefusalError:
    if seconds:
        return unreadable(
            f"The file was not read in {seconds} seconds, the limit. Send fewer rows or columns, or send it as "
            "Parquet, which is quick to read. The limit is the setting DOSESWITCH_MAX_READER_SECONDS."
        )
    return unreadable("The file made its reader fail. It may be damaged, or too large: export it again.")


def _deriving_failed(seconds: int | None) -> RefusalError:
    if seconds:
        return refusal(
            "time_limit", f"The steps passed the limit of {seconds} seconds of computing. Use fewer at a time."
        )
    return too_large()


def _is_delimited(content: bytes) -> bool:
    """Not JSON either: records with many different keys make a table far larger than their text."""
    return binary_format(content) is None and b"{" not in content[:2000]


def _start(forker: Forker) -> ReaderProcess:
    try:
        return forker.start()
    except OSError:  # the machine has no process or memory to spare
        raise _busy() from None


def _converse(child: ReaderProcess, file: IO[bytes], task: dict[str, object]) -> PackedTable:
    child.connection.sendall(json.dumps(task).encode() + b"\n")
    file.seek(0)
    while block := file.read(2**20):
        child.connection.sendall(block)
    with child.connection.makefile("rb") as answers:
        answer = json.loads(answers.readline())
        if "errors" in answer:
            raise ProblemDetails.model_validate(answer).as_error()
        blobs = {key: answers.read(answer[key]) for key in BLOBS}
    if any(len(blobs[key]) < answer[key] for key in BLOBS):
        raise ValueError("The answer is cut short.")
    return PackedTable(**answer | blobs)
