"""Runs the image that `build.sh` has built. `make image-check` names this file, and `make test` does not collect it."""

import json
import os
import subprocess
from contextlib import contextmanager, suppress

import psutil
import pytest

from doseswitch import analyze, example
from tests.support.data import read_frame, request_with
from tests.support.processes import WAIT, Running, eventually, free_port, problem, upload

IMAGE = "localhost/doseswitch"


class Container:
    """It shares this machine's network, so its servers are bound to loopback."""

    def __init__(self, folder, database_url):
        self._buildah = ["buildah", "--storage-driver=vfs", f"--root={folder}/storage", f"--runroot={folder}/run"]
        self._database_url = database_url
        self.config = json.loads(self._ask("inspect", "--type=image", IMAGE))["Docker"]["config"]
        self._name = self._ask("from", "--pull-never", IMAGE).strip()

    def _ask(self, *arguments):
        return subprocess.run([*self._buildah, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout

    def _prefix(self, port):
        """No user is named, so a command runs as the image's own."""
        settings = {"DATABASE_URL": self._database_url, "HOST": "127.0.0.1", "PORT": port}
        variables = [f"--env=DOSESWITCH_{name}={value}" for name, value in settings.items()]
        return [*self._buildah, "run", "--isolation=chroot", *variables, self._name, "--"]

    def run(self, *command, port=0):
        return subprocess.run([*self._prefix(port), *command], capture_output=True, text=True, timeout=120)

    def doseswitch(self, *arguments):
        run = self.run(*self.config["Entrypoint"], *arguments)
        assert run.returncode == 0, run.stderr
        return run.stdout

    def is_healthy(self, port):
        _, *command = self.config["Healthcheck"]["Test"]
        return self.run(*command, port=port).returncode == 0

    @contextmanager
    def started(self, *arguments, port):
        """Its `inside` is the command's own process, below buildah's."""
        with Running(*self.config["Entrypoint"], *arguments, command=self._prefix(port)) as running:
            descendants = running.process.children(recursive=True)
            running.inside = next(process for process in descendants if "buildah" not in process.cmdline()[0])
            try:
                yield running
            finally:
                with suppress(psutil.NoSuchProcess):
                    running.inside.terminate()
                running.process.wait(60)

    def remove(self):
        self._ask("rm", self._name)


@pytest.fixture(scope="module")
def container(postgres):
    made = Container(os.environ["IMAGE_FOLDER"], postgres.new_database())
    try:
        made.doseswitch("migrate")
        yield made
    finally:
        made.remove()


@pytest.fixture(scope="module")
def api(container):
    with container.started(*container.config["Cmd"], port=free_port()) as running:
        problem(running.client.get("/v1/datasets"), 401, "unauthorized")
        key = container.doseswitch("keys", "create", "--project", "checked").strip()
        running.client.headers["Authorization"] = f"Bearer {key}"
        yield running


@pytest.fixture(scope="module")
def worker(container):
    port = free_port()
    with container.started("worker", "--health-port", port, port=port) as running:
        running.port = port
        yield running


def test_the_api_and_the_worker_run_as_the_images_user(container, api, worker):
    user = int(container.config["User"])
    assert user != 0
    assert api.inside.uids().effective == user
    assert worker.inside.uids().effective == user


def test_the_health_check_passes_for_both_and_fails_for_nothing(container, api, worker):
    assert eventually(lambda: container.is_healthy(api.client.base_url.port))
    assert eventually(lambda: container.is_healthy(worker.port))
    assert not container.is_healthy(free_port())


@pytest.mark.usefixtures("worker")
def test_an_uploaded_file_gives_the_checkouts_estimate_and_a_report(api):
    # Parquet, unlike a small CSV, is read in a process of its own.
    dataset = upload(api.client, read_frame("two_trials.csv").to_parquet())
    request = request_with(dataset=dataset["id"])
    job = api.client.post("/v1/analyses", json=request, headers=WAIT).json()
    assert job["status"] == "succeeded", job["error"]

    expected = analyze(read_frame("two_trials.csv"), example.request()).estimates["doubly_robust"]
    assert job["result"]["estimates"]["doubly_robust"]["estimate"] == pytest.approx(expected.estimate, rel=1e-9)
    assert "<svg" in api.client.get(job["links"]["report"]).text
    assert api.client.get(job["links"]["report_docx"]).content.startswith(b"PK")


def test_the_builds_pip_settings_are_not_in_the_image(container):
    assert container.run("test", "-e", "/etc/passwd").returncode == 0
    assert container.run("test", "-e", "/etc/xdg/pip/pip.conf").returncode == 1
