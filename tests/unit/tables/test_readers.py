"""The readers' warm parent: what it holds, what a reader inherits, and what is left afterwards."""

import mmap
import os
import secrets
import signal
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from doseswitch.errors import RefusalError
from doseswitch.settings import limits
from doseswitch.tables.options import ReadOptions
from doseswitch.tables.sandbox import forking, isolation, reader
from tests.support.data import ROOT
from tests.support.files import FORMS, workbook
from tests.support.processes import doseswitch, eventually, is_alive, readers_parents, suspended

XPT = ROOT / "examples/adam/flex_adsl.xpt"
PROGRAM = f"""
import os, pathlib, socket, psutil
from doseswitch.tables.sandbox.isolation import pack_apart
from doseswitch.tables.options import ReadOptions

def read():
    rows = pack_apart(pathlib.Path({str(XPT)!r}).read_bytes(), ReadOptions()).rows
    print(rows, *(child.pid for child in psutil.Process().children(recursive=True)), flush=True)

socket.setdefaulttimeout(0)
read()
if fork := os.fork():
    os.waitpid(fork, 0)
read()
"""


@pytest.fixture
def new_parents(monkeypatch):
    """Those that this test's own files have started."""
    earlier = set(readers_parents(psutil.Process()))
    with closing(forking.Forker()) as forker:
        monkeypatch.setattr(isolation, "_programs_forker", lambda: forker)
        yield lambda: set(readers_parents(psutil.Process())) - earlier


def rows_in(content=None):
    return isolation.pack_apart(content or XPT.read_bytes(), ReadOptions()).rows


def waiting_readers(parent, number):
    """The connections must be kept, or the readers would end."""
    return [isolation._programs_forker().start() for _ in range(number)], parent.children()


def written_memory(process):
    """Only the pages in use, since Arrow reserves a gigabyte."""
    size, pieces = mmap.PAGESIZE, []
    with (
        Path(f"/proc/{process.pid}/mem").open("rb") as memory,
        Path(f"/proc/{process.pid}/pagemap").open("rb") as pages,
    ):
        for region in process.memory_maps(grouped=False):
            if "w" in region.perms:
                start, end = (int(address, 16) // size for address in region.addr.split("-"))
                entries = np.frombuffer(os.pread(pages.fileno(), 8 * (end - start), 8 * start), np.uint64)
                pieces += [
                    os.pread(memory.fileno(), size, size * page) for page in start + np.flatnonzero(entries >> 62)
                ]
    return b"".join(pieces)


def test_a_reader_is_a_fork_that_inherits_no_secret_no_socket_and_no_data(new_parents, monkeypatch):
    secret, patient, harmless = (secrets.token_hex(8) for _ in range(3))
    for name in ("DOSESWITCH_DATABASE_URL", "doseswitch_api_key", "PGPASSWORD"):
        monkeypatch.setenv(name, secret)
    monkeypatch.setenv("HARMLESS", harmless)
    files = [workbook(Data=[["id", "x"], [patient, 1]]), FORMS["xpt8"](pd.DataFrame({"id": [patient]}))]
    assert [rows_in(content) for content in files] == [1, 1]

    (parent,) = new_parents()
    memory = written_memory(parent)
    assert [text.encode() in memory for text in (secret, patient, harmless)] == [False, False, True]
    assert parent.num_threads() == 1
    children, processes = waiting_readers(parent, 2)
    eventually(lambda: [process.num_fds() for process in processes] == [3, 3])
    assert [process.cmdline() for process in processes] == [parent.cmdline()] * 2
    assert len({Path(f"/proc/{process.pid}/fd/0").readlink() for process in (parent, *processes)}) == 3
    guards = psutil.RLIMIT_DATA, psutil.RLIMIT_CORE
    assert eventually(lambda: list(map(processes[0].rlimit, guards)) == [(limits().max_reader_bytes,) * 2, (0, 0)])
    assert [child.end() for child in children] == [-signal.SIGKILL] * 2


def test_a_parent_with_threads_starts_readers_afresh(new_parents, monkeypatch, tmp_path):
    meddler = "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"
    (tmp_path / "sitecustomize.py").write_text(meddler)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert rows_in() == 240
    (child,), (process,) = waiting_readers(*new_parents(), 1)
    assert eventually(lambda: reader.__name__ in process.cmdline())
    child.end()


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "stuck"])
def test_a_lost_parent_takes_its_readers_along_and_is_replaced(new_parents, fate):
    assert rows_in() == 240
    (parent,) = new_parents()
    (child,), (process,) = waiting_readers(parent, 1)
    child._parent._control.settimeout(0.2)  # for this parent alone, as the next may be slow to start
    with suspended(process):  # so that it cannot end by itself
        parent.send_signal(fate)
        eventually(lambda: parent.status() in (psutil.STATUS_ZOMBIE, psutil.STATUS_STOPPED))
        assert rows_in() == 240
        assert eventually(lambda: not any(map(is_alive, (parent, process))))
    assert child.end() is None
    assert len(new_parents()) == 1


def test_a_program_shares_one_parent_but_not_with_its_fork_and_leaves_nothing():
    run = doseswitch(
        "-W", "error::ResourceWarning", "-W", "ignore::DeprecationWarning", "-c", PROGRAM, command=[sys.executable]
    )
    assert run.returncode == 0
    assert run.stderr == ""
    first, in_fork, last = (list(map(int, line.split())) for line in run.stdout.splitlines())
    assert first[0] == 240
    assert in_fork[0] == 240
    assert last == first
    (first_parent,) = first[1:]
    (parent_in_fork,) = in_fork[1:]
    assert first_parent != parent_in_fork
    assert not psutil.pid_exists(first_parent)
    assert not psutil.pid_exists(parent_in_fork)


def test_a_file_that_takes_too_long_is_not_called_damaged(monkeypatch):
    brief = isolation.limits().model_copy(update={"max_reader_seconds": 0.05})
    monkeypatch.setattr(isolation, "limits", lambda: brief)
    wide = ROOT / "tests" / "faults" / "wide_rda.rda"
    with pytest.raises(RefusalError, match=r"not read in 0\.05 seconds") as caught:
        isolation.pack_apart(wide.read_bytes(), ReadOptions())
    assert "damaged" not in caught.value.details().detail


def test_warming_up_imports_the_reader_of_every_format(monkeypatch):
    modules = []
    monkeypatch.setattr(reader, "import_module", modules.append)
    reader.load_every_format()
    assert len(modules) == 3
    for module in modules:
        assert find_spec(module) is not None
