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
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.request import Step, all_steps
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import PackedTable, pack_file
from doseswitch.tables.raw import unreadable
from doseswitch.tables.reading import binary_format
from doseswitch.tables.sandbox.forking import Forker, ReaderProcess
from doseswitch.tables.sandbox.reader import BLOBS, PATIENCE, perform, too_large

# Work this small takes a moment whatever it holds, and is done in a thread of the caller's own process: delimited text
# up to so many bytes, and so few characters of steps on so few cells.
SMALL_TEXT_BYTES = 2**20
SMALL_STEPS = 2000
SMALL_CELLS = 50_000
SECONDS_PER_MEGABYTE = 4
_START_SECONDS = 2

Done = TypeVar("Done")
# The refusal for work that passed its limit of so many seconds, or else crashed.
Fault = Callable[[int | None], RefusalError]


class Readers:
    """A server's processes for reading files and deriving tables.

    Each process does one task. After the first task, one is always waiting. Cancelling a call kills its process.
    """

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(limits().max_readers)
        self._forker = Forker()
        self._closed = False
        self._waiting: list[ReaderProcess] = []
        self._restocking = threading.Lock()

    async def run(self, work: Callable[[], Done]) -> Done:
        """Run heavy work on tables in this process, in threads that no other request needs."""
        return await asyncio.wrap_future(self._threads.submit(contextvars.copy_context().run, work))

    async def pack(self, file: IO[bytes], options: ReadOptions) -> PackedTable:
        """Read an uploaded file, and make its stored form."""
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        if size <= SMALL_TEXT_BYTES:
            content = file.read()
            if _is_delimited(content):
                return await asyncio.to_thread(pack_file, content, options)
        return await self._run_in_reader(file, _reading_task(size, options), _reading_failed)

    async def derive(
        self, file: IO[bytes], sizes: Mapping[str, int], source: str, steps: Sequence[Step], cells: int
    ) -> PackedTable:
        """Run the steps on the dataset with the id `source`, and make the stored form of the result.

        `file` holds the stored tables one after another, and `sizes` has their lengths by id. The steps take in
        `cells` cells in all.
        """
        file.seek(0)
        task = {
            "ids": list(sizes),
            "sizes": list(sizes.values()),
            "source": source,
            "steps": [step.model_dump(mode="json") for step in steps],
        }
        characters = sum(len(step.model_dump_json(exclude_defaults=True)) for step in steps)
        is_small = characters <= SMALL_STEPS and cells <= SMALL_CELLS and sum(sizes.values()) <= SMALL_TEXT_BYTES
        has_pivot = any(step.pivot for step, _ in all_steps(steps))  # which can make many cells of few
        if is_small and not has_pivot:
            return await asyncio.to_thread(perform, task, [file.read(size) for size in sizes.values()])
        return await self._run_in_reader(file, task, _deriving_failed)

    async def build_from_adam(
        self, file: IO[bytes], sizes: Mapping[str, int], request: AdamRequest, names: Mapping[str, str]
    ) -> PackedTable:
        """Build a table from ADaM files, and make its stored form. `file` and `sizes` are as for `derive`."""
        file.seek(0)
        task = {"ids": list(sizes), "sizes": list(sizes.values()), "adam": request.model_dump(), "names": dict(names)}
        return await self._run_in_reader(file, task, _deriving_failed)

    def close(self) -> None:
        """End all the processes, and keep none waiting from now on."""
        with self._restocking:
            self._closed = True
        self._forker.close()
        while self._waiting:
            self._waiting.pop().end()

    async def _run_in_reader(self, file: IO[bytes], task: dict[str, Any], fault: Fault) -> PackedTable:
        asked_at = time.monotonic()
        # The thread puts its process here, so that a cancellation can reach it.
        taken: list[ReaderProcess] = []
        cancelled = threading.Event()

        def work() -> PackedTable:
            if time.monotonic() - asked_at > limits().max_reader_seconds:
                raise _busy()
            process = self._take()
            taken.append(process)
            try:
                if cancelled.is_set():
                    process.hang_up()
                return _supervise(process, file, task, fault)
            finally:
                threading.Thread(target=self._replace, args=[process]).start()

        try:
            return await self.run(work)
        except asyncio.CancelledError:
            cancelled.set()
            for process in taken:
                process.hang_up()
            raise

    def _replace(self, process: ReaderProcess) -> None:
        """End a process that has done its task, and see that another is waiting."""
        process.end()
        with self._restocking, suppress(RefusalError):
            if not (self._waiting or self._closed):
                self._waiting.append(_start(self._forker))

    def _take(self) -> ReaderProcess:
        """A waiting process that is still alive, or else a new one."""
        while True:
            try:
                process = self._waiting.pop()  # not checked first, since another thread may take the last
            except IndexError:
                return _start(self._forker)
            if process.is_waiting:
                return process
            process.end()


def pack_apart(content: bytes, options: ReadOptions) -> PackedTable:
    """Read one file in a program that is no server. Only a format whose reader could crash it gets a process."""
    if binary_format(content) in (None, "Parquet"):
        return pack_file(content, options)
    task = _reading_task(len(content), options)
    process = _start(_programs_forker())
    try:
        return _supervise(process, io.BytesIO(content), task, _reading_failed)
    finally:
        process.end()


def _reading_task(size: int, options: ReadOptions) -> dict[str, Any]:
    return {"sizes": [size], "options": dict(options)}


@cache
def _programs_forker() -> Forker:
    forker = Forker()
    atexit.register(forker.close)
    os.register_at_fork(after_in_child=forker.disown)
    return forker


def _supervise(process: ReaderProcess, file: IO[bytes], task: dict[str, Any], fault: Fault) -> PackedTable:
    """Have a process do a task within its time. A failure is refused as the data's `fault`, or the machine's."""
    seconds = limits().max_reader_seconds + SECONDS_PER_MEGABYTE * sum(task["sizes"]) // 2**20
    deadline = threading.Timer(PATIENCE * seconds + _START_SECONDS, process.hang_up)
    deadline.start()
    try:
        return _exchange(process, file, task | {"seconds": seconds})
    except (ValueError, OSError):
        was_late = deadline.finished.wait(0.05)
        exit_code = process.end()
        if exit_code == -signal.SIGPROF:  # it used up its processor time
            raise fault(seconds) from None
        if was_late or exit_code is None:  # it was kept waiting, or its parent was lost
            raise _busy() from None
        raise fault(None) from None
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
    """Whether a file is text and not JSON, whose records with many keys make a table far larger than the text."""
    return binary_format(content) is None and b"{" not in content[:2000]


def _start(forker: Forker) -> ReaderProcess:
    try:
        return forker.start()
    except OSError:  # the machine has no process or memory to spare
        raise _busy() from None


def _exchange(process: ReaderProcess, file: IO[bytes], task: dict[str, object]) -> PackedTable:
    """Send the task and its files, and read the answer. `reader` describes both."""
    process.connection.sendall(json.dumps(task).encode() + b"\n")
    file.seek(0)
    while block := file.read(2**20):
        process.connection.sendall(block)
    with process.connection.makefile("rb") as answers:
        answer = json.loads(answers.readline())
        if "errors" in answer:
            raise ProblemDetails.model_validate(answer).as_error()
        blobs = {key: answers.read(answer[key]) for key in BLOBS}
    if any(len(blobs[key]) < answer[key] for key in BLOBS):
        raise ValueError("The answer is cut short.")
    return PackedTable(**(answer | blobs))
