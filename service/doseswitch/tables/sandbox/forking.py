"""The caller's hold on the warm parent, and on the readers that it forks. `warm_parent` is the other end.

multiprocessing's fork server would import the caller's main module, and take all of its environment.
"""

import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from doseswitch.settings import limits
from doseswitch.tables.sandbox import warm_parent
from doseswitch.tables.sandbox.warm_parent import NUMBER, START

# Even on a crowded machine, a parent that is silent for this long is stuck.
ANSWER_SECONDS = 30.0
_STOP_SECONDS = 1
# Each thread reserves memory, which would count against the limit. And the parent must have none but its own.
_FEW_THREADS = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "2", "JE_ARROW_MALLOC_CONF": "background_thread:false"}


class _Parent:
    """One process. Once it has failed to answer, it is ended with all its readers."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._control, theirs = _socket_pair()
        self._control.settimeout(ANSWER_SECONDS)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", warm_parent.__name__],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # a library's message could quote the data
                env=_environment(),
                start_new_session=True,  # its readers can then be found without it
            )

    @property
    def is_closed(self) -> bool:
        return self._control.fileno() < 0

    def ask(self, order: int, descriptors: Sequence[int] = ()) -> int:
        with self._lock:
            try:
                socket.send_fds(self._control, [NUMBER.pack(order)], descriptors)
                if not (answer := self._control.recv(NUMBER.size)):
                    raise ConnectionResetError("The readers' parent has ended.")
            except BaseException:  # after Ctrl-C too, or the next question would get this one's answer
                self._end()
                raise
        return int(NUMBER.unpack(answer)[0])

    def close(self) -> None:
        with suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)
        with self._lock:
            if not self.is_closed:
                _is_readable(self._control, _STOP_SECONDS)  # time to collect its readers, so that none is an orphan
            self._end()

    def disown(self) -> None:
        """In a fork of the caller, whose copy of the socket would keep the parent alive."""
        self._lock = threading.Lock()
        self._control.close()
        self._process.poll()  # it is no child of this process, which Popen takes for its end

    def _end(self) -> None:
        if not self.is_closed:
            self._control.close()
            # Until the parent is waited for, no other group can have its number.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


@dataclass(frozen=True)
class ReaderProcess:
    """A reader's process, and the only way to it."""

    connection: socket.socket
    _pid: int
    _parent: _Parent

    @property
    def is_waiting(self) -> bool:
        return not self._parent.is_closed and not _is_readable(self.connection, 0)

    def hang_up(self) -> None:
        """Fails the thread that talks to it, at once and from any other."""
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)

    def end(self) -> int | None:
        """Kills it, and gives its exit code; or None if that was lost with its parent, or has been given before."""
        if self.connection.fileno() >= 0:
            with self.connection, suppress(OSError):
                return self._parent.ask(self._pid)
        return None


class Forker:
    """Starts a parent when one is first needed, and another if that one is lost."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._parent: _Parent | None = None

    def start(self) -> ReaderProcess:
        """Raises OSError if the machine has no process or memory to spare."""
        try:
            return self._fork()
        except OSError:  # only by asking is a parent found to be lost
            return self._fork()

    def close(self) -> None:
        if self._parent:
            self._parent.close()

    def disown(self) -> None:
        self._lock = threading.Lock()
        if self._parent:
            self._parent.disown()

    def _fork(self) -> ReaderProcess:
        with self._lock:
            if self._parent is None or self._parent.is_closed:
                self._parent = _Parent()
            parent = self._parent
        own, theirs = _socket_pair()
        with theirs, ExitStack() as on_failure:
            on_failure.enter_context(own)
            if (pid := parent.ask(START, [theirs.fileno()])) < 0:
                raise OSError(-pid, os.strerror(-pid))
            on_failure.pop_all()
        return ReaderProcess(own, pid, parent)


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    for end in (pair := socket.socketpair()):
        end.setblocking(True)  # whatever default timeout the caller's program has set
    return pair


def _is_readable(connection: socket.socket, seconds: float) -> bool:
    (poll := select.poll()).register(connection, select.POLLIN)
    return bool(poll.poll(1000 * seconds))


def _environment() -> dict[str, str]:
    """Of the settings only the limits, so that a reader holds no key and no way into the database."""
    others = {name: value for name, value in os.environ.items() if not name.upper().startswith(("DOSESWITCH_", "PG"))}
    return others | {f"DOSESWITCH_{name.upper()}": str(value) for name, value in limits()} | _FEW_THREADS
