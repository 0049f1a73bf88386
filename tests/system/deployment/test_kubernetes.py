"""No cluster runs the manifests. They are held against Kubernetes's schema, and against the command and its image."""

import asyncio
import re
import threading
import time

import kubernetes_validate
import pytest
import yaml

from doseswitch import __version__
from doseswitch.cli import build_parser
from doseswitch.settings import Settings, limits
from doseswitch.store.schema import migrate
from doseswitch.tables.sandbox.isolation import Readers
from tests.support.data import ROOT
from tests.support.processes import Running, problem

FILES = sorted((ROOT / "examples/kubernetes").glob("*.yaml"))
MANIFESTS = {
    (manifest["kind"], manifest["metadata"]["name"]): manifest
    for path in FILES
    for manifest in yaml.safe_load_all(path.read_text())
}
IMAGE = (ROOT / "Dockerfile").read_text()
[API] = MANIFESTS["Deployment", "doseswitch-api"]["spec"]["template"]["spec"]["containers"]
SETTINGS = MANIFESTS["ConfigMap", "doseswitch"]["data"]


@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_the_manifests_fit_the_schema_and_a_misspelling_would_not(version):
    assert {kubernetes_validate.validate(manifest, version, strict=True) for manifest in MANIFESTS.values()} == {
        version
    }
    api = MANIFESTS["Deployment", "doseswitch-api"]
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(api | {"spec": api["spec"] | {"replica": 1}}, version, strict=True)


@pytest.mark.parametrize(("kind", "command"), [("Deployment", "api"), ("Deployment", "worker"), ("Job", "migrate")])
def test_each_pod_runs_its_command_with_limits_and_probes(kind, command):
    pod = MANIFESTS[kind, f"doseswitch-{command}"]["spec"]["template"]["spec"]
    [container] = pod["containers"]
    arguments = build_parser().parse_args(container["args"])
    assert arguments.command == command
    assert container["image"] == f"doseswitch:{__version__}"
    assert f"USER {pod['securityContext']['runAsUser']}\n" in IMAGE
    assert pod["enableServiceLinks"] is False
    assert set(container["resources"]["limits"]) == {"cpu", "memory"}
    if kind == "Deployment":
        port = arguments.health_port if command == "worker" else int(re.search(r"DOSESWITCH_PORT=(\d+)", IMAGE)[1])
        assert container["ports"] == [{"name": "http", "containerPort": port}]
        readiness = "/readyz?need=reads" if command == "api" else "/readyz"
        assert [container[f"{probe}Probe"]["httpGet"] for probe in ("liveness", "readiness")] == [
            {"path": path, "port": "http"} for path in ("/healthz", readiness)
        ]


def test_the_service_finds_the_api_and_every_setting_exists():
    labels = MANIFESTS["Deployment", "doseswitch-api"]["spec"]["template"]["metadata"]["labels"]
    assert MANIFESTS["Service", "doseswitch"]["spec"]["selector"] == labels
    named = {name.lower() for path in FILES for name in re.findall(r"DOSESWITCH_(\w+)", path.read_text())}
    assert named
    assert named <= set(Settings.model_fields)


def test_all_readers_at_their_limit_leave_room_for_the_api():
    readers_bytes = int(SETTINGS["DOSESWITCH_MAX_READERS"]) * int(SETTINGS["DOSESWITCH_MAX_READER_BYTES"])
    pods_bytes = int(API["resources"]["limits"]["memory"].removesuffix("Gi")) * 2**30
    assert pods_bytes - readers_bytes >= 2 * 2**30


def test_no_more_readers_work_at_once_than_are_set(monkeypatch):
    def work():
        time.sleep(0.05)
        return threading.get_ident()

    async def ask_for_eight(readers):
        return await asyncio.gather(*(readers.run(work) for _ in range(8)))

    monkeypatch.setenv("DOSESWITCH_MAX_READERS", SETTINGS["DOSESWITCH_MAX_READERS"])
    limits.cache_clear()
    try:
        readers = Readers()
    finally:
        limits.cache_clear()
    # Each thread supervises one reader at a time.
    threads = set(asyncio.run(ask_for_eight(readers)))
    readers.close()
    assert len(threads) <= int(SETTINGS["DOSESWITCH_MAX_READERS"])


def test_an_api_pod_stays_ready_on_a_read_only_database_but_not_on_an_empty_one(postgres, database_url):
    probe = API["readinessProbe"]["httpGet"]["path"]
    postgres.configure(database_url, default_transaction_read_only="on")
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=database_url) as api:
        problem(api.client.get(probe), 503, "not_migrated")

        migrate(f"{database_url}?options=-cdefault_transaction_read_only%3Doff")
        assert api.client.get(probe).status_code == 200
        assert api.client.get("/v1/datasets").status_code == 200
        assert "read-only" in problem(api.client.get("/readyz"), 503, "database_unavailable")["detail"]
