"""Real processes for tests, on loopback."""

import contextlib
import itertools
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx2
import psutil
import psycopg
import pytest

from doseswitch.runtime.embedded import binaries
from doseswitch.runtime.postgres_user import choose_user

DOSESWITCH = [sys.executable, "-m", "doseswitch"]
WAIT = {"Prefer": "wait=60"}


def environment(**more):
    """The caller's own settings must not reach a test's service."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("DOSESWITCH_", "PG"))} | more


def need(tool):
    path = shutil.which(tool)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")
    return path


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition was not met in time"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def doseswitch(*arguments, command=DOSESWITCH, **variables):
    return subprocess.run(
        [*command, *arguments], env=environment(**variables), capture_output=True, text=True, timeout=120, cwd="/"
    )


class Running:
    """A command in the background, with its output in a file."""

    ready = r"Worker ready|is (?:ready )?at (http://\S+)"

    def __init__(self, *arguments, command=DOSESWITCH, **variables):
        self.log = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = psutil.Popen(
            [*command, *map(str, arguments)], env=environment(**variables), stdout=self.log, stderr=self.log, cwd="/"
        )
        self.client = None

    def output(self):
        return os.pread(self.log.fileno(), 10**8, 0).decode()

    def __enter__(self):
        try:
            eventually(lambda: re.search(self.ready, self.output()) or self.process.poll() is not None, 120)
            found = re.search(self.ready, self.output())
            assert found, self.output()
        except BaseException:
            self.stop()
            raise
        if found[1]:
            self.url = found[1]
            self.client = httpx2.Client(base_url=self.url, trust_env=False, timeout=90)
        return self

    def __exit__(self, *_):
        self.stop()
        self.log.close()
        if self.client:
            self.client.close()

    def stop(self, number=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(number)
        return self.process.wait(60)


class Serve(Running):
    ready = r"is ready at (http://\S+)"

    def __init__(self, data_dir, workers=1, port=0, **options):
        self.data_dir = data_dir
        super().__init__("serve", "--port", port, "--data-dir", data_dir, "--workers", workers, **options)

    def children(self, word):
        """The processes of the API, the workers or Postgres that are up."""
        found = []
        for child in self.process.children():
            with contextlib.suppress(psutil.Error):
                found += [child] * any(Path(part).name == word for part in child.cmdline())
        return found

    def child(self, word):
        return next(iter(self.children(word)), None)

    def manage(self, *arguments):
        """What another command prints, run on the same data folder."""
        run = doseswitch(*arguments, "--data-dir", self.data_dir)
        assert run.returncode == 0, run.stderr
        return run.stdout

    def connect(self):
        return psycopg.connect(self.child("api").environ()["DOSESWITCH_DATABASE_URL"], autocommit=True)


class ExternalPostgres:
    """Over TCP, with a password that would break a URL."""

    def __init__(self):
        self.port, self.password = free_port(), secrets.token_hex(8) + "@/ #%"
        self._numbers = itertools.count()

    def url(self, database):
        password = "".join(f"%{byte:02x}" for byte in self.password.encode())
        return f"postgresql://doseswitch:{password}@127.0.0.1:{self.port}/{database}"

    def new_database(self, name=None):
        name = name or f"test_{next(self._numbers)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def answers(self):
        with contextlib.suppress(psycopg.OperationalError), psycopg.connect(self.url("postgres")):
            return True
        return False


@contextlib.contextmanager
def external_postgres():
    server = ExternalPostgres()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o711)
        user = choose_user(binaries() / "postgres", folder / "cluster")
        (folder / "password").write_text(server.password)
        user.own(folder)
        options = ["-U", "doseswitch", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync", f"--pwfile={folder}/password"]
        user.run(binaries() / "initdb", "-D", folder / "cluster", *options).check_returncode()
        command = [binaries() / "postgres", "-D", folder / "cluster", "-h", "127.0.0.1", f"-p{server.port}", "-k", ""]
        with subprocess.Popen([*user.prefix, *command], stderr=subprocess.DEVNULL, **user.popen_options) as process:
            try:
                eventually(server.answers)
                yield server
            finally:
                process.send_signal(signal.SIGINT)


def upload(client, content, **parameters):
    answer = client.post("/v1/datasets", content=content, params=parameters)
    assert answer.status_code == 201, answer.text
    return answer.json()


def problem(answer, status, code):
    """The body of an error answer, checked to be one."""
    body = answer.json()
    assert (answer.status_code, body["status"], body["code"]) == (status, status, code), body
    assert answer.headers["content-type"] == "application/problem+json"
    return body


def get_job(client, path, **headers):
    """The job, or nothing while the service is away."""
    with contextlib.suppress(httpx2.TransportError):
        answer = client.get(path, headers=headers)
        if answer.status_code != 503:
            return answer.raise_for_status().json()
    return {}


def ended(client, path):
    return eventually(lambda: (job := get_job(client, path, Prefer="wait=5")).get("finished_at") and job, 120)


def under_way(client, collection, request):
    """The path of a job, once some of its chunks are done."""
    path = client.post(f"/v1/{collection}", json=request).headers["location"]
    eventually(lambda: get_job(client, path).get("progress"))
    return path
