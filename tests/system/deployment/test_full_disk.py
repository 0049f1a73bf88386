"""The embedded Postgres on a small disk of its own, which really fills."""

import contextlib
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from doseswitch import example
from doseswitch.store.room import Ballast
from doseswitch.store.schema import migrate
from tests.support.processes import (
    DOSESWITCH,
    WAIT,
    Running,
    Serve,
    doseswitch,
    ended,
    eventually,
    metric,
    namespace,
    problem,
)

MIB = 2**20


@pytest.fixture
def disk(tmp_path):
    """The command that sees it, its path there, and its path from here."""
    with namespace("mount") as (inside, root):
        for name, size in (("small", "1m"), ("disk", "240m")):
            (folder := tmp_path / name).mkdir()
            subprocess.run([*inside, "mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder], check=True)
        yield [*inside, *DOSESWITCH], folder, root / folder.relative_to("/")


def fill(path):
    with contextlib.suppress(OSError), path.open("ab", buffering=0) as junk:
        for _ in range(240):
            junk.write(bytes(MIB))


def test_new_data_is_refused_in_time_and_all_else_goes_on_even_on_a_full_disk(disk, tmp_path):
    command, data, from_here = disk
    content = pd.DataFrame(np.random.default_rng(0).random((50_000, 10))).add_prefix("x").to_parquet()
    with Serve(data, command=command) as service:
        client = service.client
        stored = []
        job = client.post("/v1/analyses", json=example.request(), headers=WAIT).headers["location"]
        while len(stored) < 30 and (answer := client.post("/v1/datasets", content=content)).is_success:
            stored.append(answer.headers["location"])
        assert "nearly full" in problem(answer, 503, "storage_failed")["detail"]
        assert len(stored) > 3
        assert metric(client, 'disk_free_bytes{of="database"}') > 32 * MIB
        assert metric(client, 'stored_bytes{of="datasets"}') > len(stored) * len(content)

        # The first leaves a hole within Postgres's file, which the disk does not show.
        assert [client.delete(stored.pop(0)).status_code for _ in range(2)] == [204] * 2
        assert client.post("/v1/datasets", content=content).status_code == 201

        fill(from_here / "junk")
        problem(client.post("/v1/analyses", json=example.request()), 503, "storage_failed")
        assert client.delete(stored.pop()).status_code == 204
        assert eventually(lambda: client.get(job).is_success)
        assert client.get(f"{stored[0]}/file").content == content
        assert doseswitch("backup", tmp_path / "backup", "--data-dir", data, command=command).returncode == 0
        run = doseswitch("backup", tmp_path / "small/backup", "--data-dir", data, command=command)
        assert run.returncode == 1
        assert "Cannot write" in run.stderr
        assert "Traceback" not in run.stderr

    fill(from_here / "junk")
    with Serve(data, workers=0, command=command) as service:
        assert service.client.get(job).is_success
        assert service.client.delete(stored.pop()).status_code == 204

    (from_here / "ballast").unlink()
    fill(from_here / "junk")
    run = doseswitch("serve", "--port", "0", "--data-dir", data, command=command)
    assert run.returncode == 1, run.stderr
    assert "is full" in run.stderr, run.stderr


def test_the_ballast_comes_back_when_there_is_room(tmp_path):
    (tmp_path / "ballast").write_bytes(b"0")
    (ballast := Ballast(tmp_path)).restock()
    assert (tmp_path / "ballast").stat().st_size == ballast.full_size > 32 * MIB
    (tmp_path / "ballast").unlink()


def test_ones_own_postgres_short_of_its_reserve_refuses_a_crowd_and_stops_a_long_job(database_url, tmp_path):
    migrate(database_url)
    roomy = {"DOSESWITCH_DATABASE_URL": database_url, "DOSESWITCH_DATABASE_DISK": str(tmp_path)}
    free = shutil.disk_usage(tmp_path).free
    long_job = {"preset": {"setting": 1}, "replicates": 10**6}
    with Running("api", "--port", 0, **roomy) as api:
        path = api.client.post("/v1/simulations", json=long_job).headers["location"]
    with Running("api", "--port", 0, **roomy, DOSESWITCH_MIN_FREE_BYTES=str(int(1.4 * free))) as api:
        with ThreadPoolExecutor(30) as pool:
            answers = pool.map(lambda _: api.client.post("/v1/analyses", json=example.request()), range(30))
            assert {answer.json()["code"] for answer in answers} == {"storage_failed"}
        with Running("worker", **roomy, DOSESWITCH_MIN_FREE_BYTES=str(10 * free)):
            assert ended(api.client, path)["error"]["code"] == "storage_failed"
