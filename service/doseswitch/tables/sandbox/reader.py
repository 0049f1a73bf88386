"""What a reader's process does: one task, under limits of memory and time.

Its standard input is a socket. It is sent a line of JSON and then the files. It answers with a line of JSON, the
Parquet and the original.
"""

import io
import json
import resource
import select
import signal
import socket
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from doseswitch.errors import RefusalError, refusal
from doseswitch.settings import limits
from doseswitch.tables.adam.request import AdamRequest
from doseswitch.tables.derive.request import Step
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.packed import PackedTable, pack_adam, pack_derived, pack_file
from doseswitch.work.process_setup import keep_freed_memory

BLOBS = ("parquet", "original")
# The limit is on processor time. This much longer on the clock, and the work must have been kept waiting.
PATIENCE = 1.5
_NATIVE_FORMATS = ("workbook", "statistical", "rfiles")


def perform(task: Mapping[str, Any], files: list[bytes]) -> PackedTable:
    """Do a task: read one file, or make a table from stored ones by steps or as ADaM."""
    if "options" in task:
        return pack_file(files.pop(), ReadOptions.model_construct(**task["options"]))
    stored = dict(zip(task["ids"], files, strict=True))
    if "adam" in task:
        return pack_adam(stored, AdamRequest.model_validate(task["adam"]), task["names"])
    steps = [Step.model_validate(step) for step in task["steps"]]
    return pack_derived(stored, task["source"], steps)


def too_large() -> RefusalError:
    """The refusal of a task that ran out of memory."""
    return refusal("too_large", "The table takes more memory than is allowed. Use fewer rows or columns.", status=413)


def confine() -> None:
    """Limit this process's memory, which its forks inherit. Call it before Arrow reserves memory on first use."""
    keep_freed_memory()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold patient data
    with suppress(ValueError):  # a lower limit stands
        most_bytes = limits().max_reader_bytes
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))


def load_common_parts() -> None:
    """Read a tiny file, since Arrow loads much of itself on first use. It is Parquet: a CSV would leave threads."""
    sample = io.BytesIO()
    pq.write_table(pa.table({"a": [0.5, None], "b": ["c", "1"]}), sample)
    pack_file(sample.getvalue())


def load_every_format() -> None:
    """Import the readers that are otherwise imported on first use, so that each fork has them already."""
    for name in _NATIVE_FORMATS:
        with suppress(ImportError):  # whoever sends such a file is told
            import_module(f"doseswitch.tables.formats.{name}")


def serve() -> None:
    """Take one task from the socket on standard input, do it, and answer."""
    with socket.socket(fileno=0) as connection, connection.makefile("rwb") as caller:
        task_is_waiting, _, _ = select.select([connection], [], [], 0.002)
        if not task_is_waiting:
            load_common_parts()  # a fork copies each page as it is first written to, which is better done while waiting
        task = json.loads(caller.readline())
        signal.setitimer(signal.ITIMER_PROF, task["seconds"])
        signal.alarm(int(2 * PATIENCE * task["seconds"]) + 5)  # in case the caller and the parent are killed first
        try:
            packed = perform(task, [caller.read(size) for size in task["sizes"]])
        except (RefusalError, MemoryError) as error:
            refused = error if isinstance(error, RefusalError) else too_large()
            caller.write(refused.details().model_dump_json().encode() + b"\n")
        else:
            blobs = {key: getattr(packed, key) or b"" for key in BLOBS}
            # In the line of JSON, each blob's length stands in its place.
            lengths = {key: len(blob) for key, blob in blobs.items()}
            head = json.dumps(vars(packed) | lengths)
            caller.writelines([head.encode() + b"\n", *blobs.values()])


if __name__ == "__main__":
    confine()
    serve()
