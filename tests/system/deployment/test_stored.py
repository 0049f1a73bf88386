"""What each release stored still opens, whole; and a backup restores. The fixtures are synthetic, keys included."""

import hashlib
import json
import stat

import pytest

from tests.support.data import ROOT
from tests.support.processes import WAIT, Running, Serve, doseswitch, ended, problem


def within(old, new):
    """Later releases may add fields, and nothing else."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


def read_whole(client, expected):
    problem(
        client.get("/v1/datasets", headers={"Authorization": f"Bearer {expected['revoked_key']}"}), 401, "unauthorized"
    )
    client.headers["Authorization"] = f"Bearer {expected['key']}"
    for key, statuses in expected.get("limited_keys", {}).items():
        headers = {"Authorization": f"Bearer {key}"}
        assert {path: client.get(path, headers=headers).status_code for path in statuses} == statuses
    for path, answer in expected["answers"].items():
        assert within(answer, client.get(path).json()), path
        if answer.get("result"):
            assert client.get(f"{path}/report").status_code == 200
    assert {path: hashlib.sha256(client.get(path).content).hexdigest() for path in expected["files"]} == expected[
        "files"
    ]
    assert {path: client.get(path).text.splitlines()[:3] for path in expected["patients"]} == expected["patients"]


@pytest.mark.parametrize("backup", sorted((ROOT / "tests/stored").glob("*.backup")), ids=lambda path: path.stem)
def test_stored_data_is_restored_migrated_read_and_backed_up_again(backup, tmp_path, database_url):
    expected = json.loads(backup.with_suffix(".json").read_text())
    data = tmp_path / "data"
    again = tmp_path / "again"
    assert doseswitch("restore", backup, "--data-dir", data).returncode == 0
    with Serve(data, DOSESWITCH_STALLED_SECONDS="2") as service:
        read_whole(client := service.client, expected)
        for path, bias in expected["unfinished"].items():
            assert ended(client, path)["result"]["estimators"]["regression"]["bias"] == pytest.approx(bias)
        old = next(job for path, job in expected["answers"].items() if "analyses" in path and job["result"])
        new = client.post("/v1/analyses", json=old["request"], headers=WAIT).json()
        assert [effect["estimate"] for effect in new["result"]["estimates"].values()] == pytest.approx(
            [effect["estimate"] for effect in old["result"]["estimates"].values()]
        )
        assert service.manage("audit").startswith(expected["audit"])
        service.manage("backup", again)
        assert "in use already" in doseswitch("restore", again, "--data-dir", data).stderr
    assert stat.S_IMODE(again.stat().st_mode) == 0o600

    assert doseswitch("restore", again, DOSESWITCH_DATABASE_URL=database_url).returncode == 0
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=database_url) as api:
        read_whole(api.client, expected)
