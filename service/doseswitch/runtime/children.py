"""Child processes that are started again when they end, and that do not outlive their parent."""

import contextlib
import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

RESTART_PAUSE_SECONDS = 1.0
_LIBC = ctypes.CDLL(None)
_PR_SET_PDEATHSIG = 1

logger = logging.getLogger(__name__)


class Child:
    """A supervised process. It starts at once."""

    def __init__(
        self, name: str, command: Sequence[str], stop_signal: int = signal.SIGTERM, **popen_options: Any
    ) -> None:
        self.name = name
        self._command = command
        self._stop_signal = stop_signal
        self._options = popen_options
        self._start()

    @property
    def running(self) -> bool:
        """Whether the process has not ended."""
        return self._process.poll() is None

    def restart_if_ended(self) -> None:
        """Start the process again if it has ended, but not more than once a second."""
        if not self.running and time.monotonic() - self._started > RESTART_PAUSE_SECONDS:
            logger.warning("%s ended with code %s, and is started again", self.name, self._process.returncode)
            self._start()

    def ask_to_stop(self) -> None:
        """Send the signal at which the process stops cleanly."""
        self._process.send_signal(self._stop_signal)

    def wait_or_kill(self, deadline: float) -> None:
        """Wait for the process to end, and kill it at `deadline`, on `time.monotonic`'s clock."""
        try:
            self._process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            logger.warning("%s did not stop in time, and is killed", self.name)
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _start(self) -> None:
        self._started = time.monotonic()
        self._process = subprocess.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            # Out of reach of the terminal's Ctrl-C, so that the parent can stop things in order.
            start_new_session=True,
            preexec_fn=self._end_with_parent if sys.platform == "linux" else None,
            **self._options,
        )

    def _end_with_parent(self) -> None:
        # With the database going too, a child of ours could not finish its work anyway.
        number = signal.SIGKILL if self._stop_signal == signal.SIGTERM else self._stop_signal
        _LIBC.prctl(_PR_SET_PDEATHSIG, int(number))


def stop_all(children: Sequence[Child], seconds: float) -> None:
    """Stop the processes together, and kill any that is left after `seconds`."""
    deadline = time.monotonic() + seconds
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.wait_or_kill(deadline)


@contextlib.contextmanager
def interrupt_once() -> Iterator[None]:
    """Make Ctrl-C, SIGTERM and a hang-up raise KeyboardInterrupt; once, so that cleaning up can finish."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        signals.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for number in signals:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in signals}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
