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
from psycopg.conninfo import conninfo_to_dict

from doseswitch.runtime.embedded import binaries
from doseswitch.runtime.postgres_user import choose_user
from doseswitch.tables.sandbox import warm_parent
from tests.support.certificates import certificate
from tests.support.forked import Forked, run_forked

DOSESWITCH = [sys.executable, "-m", "doseswitch"]
WAIT = {"Prefer": "wait=60"}


def environment(**more):
    """The caller's own settings must not reach a test's service."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("DOSESWITCH_", "PG"))} | more


def missing(tool):
    """Skip the test; or fail it if CI is set, since .ci/run installs every tool."""
    if os.environ.get("CI"):
        pytest.fail(f"{tool} is not installed")
    pytest.skip(f"{tool} is not installed")


def need(tool, folders=()):
    """The path of a program that pip does not install."""
    test = os.environ.get("PYTEST_CURRENT_TEST", "")
    assert not test.startswith(("tests/unit", "tests/service")), f"a test that needs {tool} belongs in tests/system"
    path = shutil.which(tool, path=os.pathsep.join([*map(str, folders)] or [os.environ["PATH"], "/usr/sbin"]))
    if path is None:
        missing(tool)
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


def _may_fork(command, variables):
    """Imports take most of a command's time. To have them done anew, give a `command`, such as `DOSESWITCH`.

    The interpreter and its libraries read other variables as they load. And a fork would run a script's own file again.
    """
    only_settings = all(name.startswith("DOSESWITCH_") for name in variables)
    return command is None and only_settings and "PYTEST_CURRENT_TEST" in os.environ


def doseswitch(*arguments, command=None, **variables):
    arguments = list(map(str, arguments))
    child_environment = environment(**variables)
    seconds = 120
    if _may_fork(command, variables):
        return run_forked(arguments, child_environment, seconds)
    return subprocess.run(
        [*(command or DOSESWITCH), *arguments],
        env=child_environment,
        capture_output=True,
        text=True,
        timeout=seconds,
        cwd="/",
    )


def children_named(process, word):
    """Those that are up, and have this word in their command."""
    found = []
    for child in process.children():
        with contextlib.suppress(psutil.Error):
            if any(Path(part).name == word for part in child.cmdline()):
                found.append(child)
    return found


def readers_parents(process):
    return children_named(process, warm_parent.__name__)


class Running:
    """A command in the background, with its output in a file."""

    ready = r"Worker ready|is (?:ready )?at (http://\S+)"

    def __init__(self, *arguments, command=None, **variables):
        self.log = log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self.client = None
        arguments = list(map(str, arguments))
        child_environment = environment(**variables)
        if _may_fork(command, variables):
            self.process = Forked(arguments, child_environment, log)
        else:
            self.process = psutil.Popen(
                [*(command or DOSESWITCH), *arguments], env=child_environment, stdout=log, stderr=log, cwd="/"
            )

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
        return children_named(self.process, word)

    def child(self, word):
        return next(iter(self.children(word)), None)

    def waiting_reader(self):
        """The process that will get the next file, once it is idle. Some file must have needed one before."""

        def idle():
            with contextlib.suppress(psutil.NoSuchProcess):
                readers = [child for parent in readers_parents(self.child("api")) for child in parent.children()]
                return len(readers) == 1 and readers[0].cpu_percent(0.3) == 0 and is_alive(readers[0]) and readers[0]

        return eventually(idle)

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
        self.port = free_port()
        self.password = secrets.token_hex(8) + "@/ #%"
        self.parameters = ""
        self.folder = None
        self.process = None
        self._numbers = itertools.count()

    def url(self, database, user="doseswitch"):
        password = "".join(f"%{byte:02x}" for byte in self.password.encode())
        return f"postgresql://{user}:{password}@127.0.0.1:{self.port}/{database}{self.parameters}"

    def new_database(self, name=None, options="", **settings):
        name = name or f"test_{next(self._numbers)}"
        self.run(f"CREATE DATABASE {name} {options}")
        self.configure(self.url(name), **settings)
        return self.url(name)

    def configure(self, url, **settings):
        """For the database's later connections."""
        for setting, value in settings.items():
            self.run(f"ALTER DATABASE {conninfo_to_dict(url)['dbname']} SET {setting} = {value}")

    def run(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)


def debian_postgres():
    """The folder of the oldest that is installed. Unlike the embedded one, it has TLS."""
    return Path(need("postgres", sorted(Path("/usr/lib/postgresql").glob("*/bin")) or ["/nowhere"])).parent


@contextlib.contextmanager
def external_postgres(programs=None, *, tls=False, prefix=()):
    """With `tls`, it takes no other connection. `prefix` is a command to run the server under."""
    server = ExternalPostgres()
    programs = programs or binaries()
    with tempfile.TemporaryDirectory() as name:
        folder = server.folder = Path(name)
        folder.chmod(0o711)
        user = choose_user(programs / "postgres", folder / "cluster")
        cluster = folder / "cluster"
        (folder / "password").write_text(server.password)
        settings = ["-h", "127.0.0.1", f"-p{server.port}", "-k", folder, "-F", *(_certify(server) if tls else [])]
        user.own(folder)
        options = ["-U", "doseswitch", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync", f"--pwfile={folder}/password"]
        user.run(programs / "initdb", "-D", cluster, *options).check_returncode()
        if tls:
            (cluster / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 scram-sha-256\n")
        command = [*user.prefix, programs / "postgres", "-D", cluster, *settings]
        how = user.popen_options
        if prefix:  # entering a namespace takes the privileges that Postgres must not have
            command = [*prefix, "-S", str(user.uid), "-G", str(user.gid), *command]
            how = {"cwd": "/"}
        with psutil.Popen(command, stderr=subprocess.DEVNULL, **how) as server.process:
            try:
                lock = cluster / "postmaster.pid"
                eventually(lambda: lock.exists() and "ready" in lock.read_text())
                yield server
            finally:
                server.process.send_signal(signal.SIGINT)


def _certify(server):
    public, key = certificate(server.folder, "server")
    server.parameters = f"?sslmode=verify-full&sslrootcert={public}"
    return ["--ssl=on", f"--ssl_cert_file={public}", f"--ssl_key_file={key}"]


@contextlib.contextmanager
def namespace(kind):
    """A private network or set of mounts: the command that enters it, and its view of the files."""
    if os.geteuid() or subprocess.run([need("unshare"), f"--{kind}", "true"], capture_output=True).returncode:
        pytest.skip("making a namespace needs root")
    with subprocess.Popen(
        ["unshare", f"--{kind}", "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        yield [need("nsenter"), f"--target={holder.pid}", f"--{kind}"], Path(f"/proc/{holder.pid}/root")


@contextlib.contextmanager
def suspended(*processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()


def metric(client, name):
    return float(re.search(rf"^doseswitch_{re.escape(name)} (.*)", client.get("/metrics").text, re.MULTILINE)[1])


def upload(client, content, **parameters):
    answer = client.post("/v1/datasets", content=content, params=parameters)
    assert answer.status_code == 201, answer.text
    return answer.json()


def problem(answer, status, code):
    """The body of an error answer, checked to be one."""
    body = answer.json()
    assert answer.status_code == status, body
    assert body["status"] == status, body
    assert body["code"] == code, body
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


def waiting_caller(client, path, seconds=60):
    """A bare socket that has asked for this, for tests that need hundreds."""
    caller = socket.create_connection((client.base_url.host, client.base_url.port), timeout=60)
    caller.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\nPrefer: wait={seconds}\r\n\r\n".encode())
    return caller


def under_way(client, collection, request):
    """The path of a job, once some of its chunks are done."""
    path = client.post(f"/v1/{collection}", json=request).headers["location"]
    eventually(lambda: get_job(client, path).get("progress"))
    return path
