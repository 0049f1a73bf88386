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


class _WarmParent:
    """The process that forks readers. Once it has failed to answer, it is ended with all its readers."""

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
        """Send the parent an order, and return its answer. `warm_parent` says what the numbers mean."""
        with self._lock:
            try:
                socket.send_fds(self._control, [NUMBER.pack(order)], descriptors)
                answer = self._control.recv(NUMBER.size)
                if not answer:
                    raise ConnectionResetError("The readers' parent has ended.")
            except BaseException:  # after Ctrl-C too, or the next question would get this one's answer
                self._end()
                raise
        return int(NUMBER.unpack(answer)[0])

    def close(self) -> None:
        """Let the parent end its readers, and then end it."""
        with suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)
        with self._lock:
            if not self.is_closed:
                _is_readable(self._control, _STOP_SECONDS)  # time to collect its readers, so that none is an orphan
            self._end()

    def disown(self) -> None:
        """Let go of the parent in a fork of the caller, whose copy of the socket would keep it alive."""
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
    _parent: _WarmParent

    @property
    def is_waiting(self) -> bool:
        """Whether it can take a task. A socket that is readable before then has been closed at the other end."""
        return not self._parent.is_closed and not _is_readable(self.connection, 0)

    def hang_up(self) -> None:
        """Make the thread that talks to the reader fail at once. Any thread may call this."""
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)

    def end(self) -> int | None:
        """Kill the reader, and return its exit code; or None if that was lost with its parent, or given before."""
        if self.connection.fileno() >= 0:
            with self.connection, suppress(OSError):
                return self._parent.ask(self._pid)
        return None


class Forker:
    """Starts readers. It starts their parent when one is first needed, and another if that one is lost."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._parent: _WarmParent | None = None

    def start(self) -> ReaderProcess:
        """Start a reader. Raises OSError if the machine has no process or memory to spare."""
        try:
            return self._fork()
        except OSError:  # only by asking is a parent found to be lost
            return self._fork()

    def close(self) -> None:
        """End the parent and all its readers."""
        if self._parent:
            self._parent.close()

    def disown(self) -> None:
        """In a fork of the caller, let go of the parent without ending it. The fork will start another."""
        self._lock = threading.Lock()
        if self._parent:
            self._parent.disown()

    def _fork(self) -> ReaderProcess:
        with self._lock:
            if self._parent is None or self._parent.is_closed:
                self._parent = _WarmParent()
            parent = self._parent
        ours, theirs = _socket_pair()
        with theirs, ExitStack() as on_failure:
            on_failure.enter_context(ours)
            pid = parent.ask(START, [theirs.fileno()])
            if pid < 0:
                raise OSError(-pid, os.strerror(-pid))
            on_failure.pop_all()
        return ReaderProcess(ours, pid, parent)


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    pair = socket.socketpair()
    for end in pair:
        end.setblocking(True)  # whatever default timeout the caller's program has set
    return pair


def _is_readable(connection: socket.socket, seconds: float) -> bool:
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(1000 * seconds))


def _environment() -> dict[str, str]:
    """The parent's environment. Of the settings it has only the limits: no key, and no way into the database."""
    others = {name: value for name, value in os.environ.items() if not name.upper().startswith(("DOSESWITCH_", "PG"))}
    limit_settings = {f"DOSESWITCH_{name.upper()}": str(value) for name, value in limits()}
    return others | limit_settings | _FEW_THREADS
