"""`doseswitch serve` and its embedded Postgres, as processes."""

import os
import signal
import socket
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from doseswitch import __version__, example
from tests.support.processes import DOSESWITCH, WAIT, Serve, doseswitch, eventually, is_alive


def test_a_private_parent_with_a_space_then_ctrl_c_then_a_restart(tmp_path):
    parent = tmp_path / "my 'trial' data"
    parent.mkdir(0o700)
    with Serve(parent / "store", workers=0, PGPORT="1") as first, ThreadPoolExecutor(1) as pool:
        path = first.client.post("/v1/analyses", json=example.request()).headers["location"]
        waiting = pool.submit(first.client.get, path, headers=WAIT)
        family = first.process.children(recursive=True)
        listening = {c.laddr.ip for p in family for c in p.net_connections("inet") if c.status == psutil.CONN_LISTEN}
        assert listening == {"127.0.0.1"}

        second = doseswitch("serve", "--port", "0", "--data-dir", parent / "store", command=DOSESWITCH)
        assert second.returncode == 1
        assert "Another doseswitch" in second.stderr

        assert first.stop(signal.SIGINT) == 0
        assert waiting.result().json()["status"] == "queued"
        assert [process for process in family if is_alive(process)] == []
        assert "Traceback" not in first.output()
    assert stat.S_IMODE(parent.stat().st_mode) == 0o700
    assert stat.S_IMODE((parent / "store/postgres").stat().st_mode) == 0o700

    with Serve(parent / "store") as again:
        assert again.client.get(path, headers=WAIT).json()["status"] == "succeeded"
        family = again.process.children(recursive=True)
        assert again.stop(signal.SIGTERM) == 0
        assert [process for process in family if is_alive(process)] == []


def test_a_killed_serve_leaves_nothing(tmp_path):
    tmp_path.chmod(0o750)
    with Serve(tmp_path) as running:
        family = running.process.children(recursive=True)
        running.stop(signal.SIGKILL)
        eventually(lambda: not any(map(is_alive, family)))
    assert stat.S_IMODE(tmp_path.stat().st_mode) == 0o750


def test_with_a_database_url_no_postgres_is_started(tmp_path, database_url):
    url = database_url.replace("postgresql://", "postgresql+psycopg://")
    with Serve(tmp_path / "unused", workers=0, DOSESWITCH_DATABASE_URL=url) as running:
        assert running.client.get("/readyz").status_code == 200
    assert not (tmp_path / "unused").exists()


@pytest.mark.skipif(os.geteuid() != 0, reason="every other test here already runs as a plain user")
@pytest.mark.parametrize("uid", [1, 54321], ids=["named", "nameless"])
def test_as_a_plain_user(tmp_path, uid):
    # Root's files stay reachable in a user namespace, while the program sees an ordinary uid and has no privilege.
    plain = ["unshare", "--user", f"--map-user={uid}", f"--map-group={uid}"]
    if subprocess.run([*plain, "true"]).returncode:
        pytest.skip("user namespaces are not allowed here")
    run = doseswitch("keys", "create", "--project", "a", "--data-dir", tmp_path, command=[*plain, *DOSESWITCH])
    assert run.returncode == 0, run.stderr
    assert run.stdout[:4] == "dsw_", run.stderr


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = doseswitch("serve", "--port", str(taken.getsockname()[1]), "--data-dir", tmp_path)
    assert run.returncode == 1
    assert "--port" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "variables", "words"),
    [
        (["migrate"], {}, "Set DOSESWITCH_DATABASE_URL"),
        (["worker"], {"DOSESWITCH_DATABASE_URL": "sqlite:///a.db"}, "postgresql://"),
        (["api"], {"DOSESWITCH_DATABASE_URL": "postgresql://a:secret%zz@127.0.0.1/a"}, "not a valid URL"),
        (["serve", "--workers", "-1"], {}, "--workers"),
        (["serve"], {"DOSESWITCH_PORT": "http"}, "DOSESWITCH_PORT"),
        (["serve", "--port", "0", "--data-dir", "/dev/null/data"], {}, "--data-dir"),
    ],
)
def test_a_bad_setting_is_told_in_one_line(arguments, variables, words):
    run = doseswitch(*arguments, command=DOSESWITCH, **variables)
    assert run.returncode == 1, run.stderr
    assert len(run.stderr.splitlines()) == 1, run.stderr
    assert words in run.stderr
    assert "secret" not in run.stderr


def test_help_and_version():
    assert doseswitch("--version", command=DOSESWITCH).stdout == f"doseswitch {__version__}\n"
    assert all(command in doseswitch("--help").stdout for command in ("serve", "demo", "api", "worker", "migrate"))
    assert "--data-dir" in doseswitch("serve", "--help").stdout
