"""The `doseswitch` command in a process of its own, forked from one that has done the importing and nothing else."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
from multiprocessing.connection import wait

import psutil

from doseswitch.cli import main
from doseswitch.settings import limits

_PARTS = ["runtime.admin", "runtime.analyze", "runtime.api_server", "runtime.serve", "jobs.worker", "library.local"]
_CONTEXT = multiprocessing.get_context("forkserver")
# Arrow imports pandas when it is first used.
_CONTEXT.set_forkserver_preload([__name__, "pandas", *(f"doseswitch.{part}" for part in _PARTS)])
# Starting one process polls all the others, and an exit code can be read only once.
_POLLING = threading.Lock()


class _Command(_CONTEXT.Process):
    def __init__(self, arguments, variables, stdout, stderr):
        super().__init__(daemon=True)
        self.arguments = arguments
        self.variables = variables
        self.outputs = {1: stdout.name, 2: stderr.name}
        with _POLLING:
            self.start()

    def run(self):
        for number, path in self.outputs.items():
            os.dup2(file := os.open(path, os.O_WRONLY | os.O_APPEND), number)
            os.close(file)
        os.chdir("/")
        os.environ.clear()
        os.environ.update(self.variables)
        assert not limits.cache_info().currsize, "an import has read the settings, so these would be ignored"
        sys.orig_argv = [sys.executable, "-m", "doseswitch", *self.arguments]  # how a worker starts afresh
        sys.exit(main(self.arguments))

    def code_within(self, seconds):
        wait([self.sentinel], seconds)
        with _POLLING:
            return self.exitcode

    def wait(self, seconds):
        if (code := self.code_within(seconds)) is None:
            raise subprocess.TimeoutExpired(self.arguments, seconds)
        return code


class Forked(psutil.Process):
    """Stands in for `psutil.Popen`."""

    def __init__(self, arguments, variables, log):
        self._command = _Command(arguments, variables, log, log)
        super().__init__(self._command.pid)

    def poll(self):
        return self._command.code_within(0)

    def wait(self, timeout=None):
        return self._command.wait(timeout)


def run_forked(arguments, variables, seconds):
    """Stands in for `subprocess.run`."""
    with tempfile.NamedTemporaryFile("r") as stdout, tempfile.NamedTemporaryFile("r") as stderr:
        command = _Command(arguments, variables, stdout, stderr)
        try:
            return subprocess.CompletedProcess(arguments, command.wait(seconds), stdout.read(), stderr.read())
        finally:
            command.kill()
