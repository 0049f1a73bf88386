"""A process that has imported the readers, and forks one for each task. No data ever passes through it.

Its standard input is a socket, on which it answers each number with another. `START` comes with the socket for a new
reader, and gets its process id, or an error number below zero. A reader's id kills it, and gets its exit code.
"""

import gc
import os
import signal
import socket
import struct
import sys
import time
from contextlib import suppress
from pathlib import Path

NUMBER = struct.Struct("i")
START = 0
_THREADS = Path("/proc/self/task")


def _serve(control: socket.socket) -> None:
    readers: set[int] = set()
    started = 0
    try:
        while True:
            message, descriptors, _, _ = socket.recv_fds(control, NUMBER.size, 1)
            if not message:
                break
            (order,) = NUMBER.unpack(message)
            if order == START:
                _warm_up(started)
                started += 1
                answer = _start(descriptors[0])
                if answer > 0:
                    readers.add(answer)
            else:
                readers.remove(order)
                answer = _end(order)
            control.sendall(NUMBER.pack(answer))
    finally:  # the caller has gone, in whatever way
        for pid in readers:
            _end(pid)


def _warm_up(started: int) -> None:
    """Load what readers need: the common parts before the first reader, and every format before the second.

    So a command that reads one file does not wait for the libraries of every format.
    """
    if started < 2 and _THREADS.exists():
        from doseswitch.tables.sandbox import reader

        reader.confine()
        with suppress(MemoryError):  # under so low a limit, each reader will say so itself
            if started:
                reader.load_every_format()
            else:
                reader.load_common_parts()
        gc.freeze()  # or each reader's collector would touch, and so copy, all of this memory


def _start(connection: int) -> int:
    """Start a reader on this socket. Returns its process id, or an error number below zero."""
    try:
        if _has_one_thread():
            return _fork(connection)
        command = [sys.executable, "-P", "-m", f"{__package__}.reader"]
        return os.posix_spawn(sys.executable, command, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, connection, 0)])
    except OSError as error:
        return -(error.errno or 1)
    finally:
        os.close(connection)


def _has_one_thread() -> bool:
    """Whether it is safe to fork: a lock that another thread holds would stay locked in the fork.

    Only Linux shows the threads of libraries, so elsewhere the answer is no.
    """
    with suppress(OSError):
        for _ in range(20):
            if len(list(_THREADS.iterdir())) == 1:
                return True
            time.sleep(0.005)  # a thread that has been joined takes a moment to go
    return False


def _fork(connection: int) -> int:
    from doseswitch.tables.sandbox import reader

    pid = os.fork()
    if pid:
        return pid
    try:
        os.dup2(connection, 0)  # in place of the way to the caller, which no reader may have
        os.close(connection)
        reader.serve()
    finally:
        os._exit(0)


def _end(pid: int) -> int:
    os.kill(pid, signal.SIGKILL)
    _, status = os.waitpid(pid, 0)
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    gc.set_threshold(20_000)  # as in `cli`
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if the caller ignores it, exit codes would be lost
    try:
        _serve(socket.socket(fileno=0))
    finally:
        os._exit(0)  # unloading the libraries would only keep the caller waiting
