"""No container engine is needed: the files are linted, and their own commands run as local processes."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from doseswitch import example
from tests.support.data import ROOT
from tests.support.processes import WAIT, Running, doseswitch, eventually, free_port, problem

TOOLS = Path(sys.executable).parent
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)[-1]


@pytest.mark.parametrize(
    "command", [["hadolint", "Dockerfile"], ["check-jsonschema", "--builtin-schema=compose-spec", "docker-compose.yml"]]
)
def test_lint(command):
    run = subprocess.run([TOOLS / command[0], *command[1:]], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_the_image_is_not_root_and_copies_only_what_the_build_can_see():
    assert int(instruction("USER")) > 0
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    copied = {name for line in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M) for name in line.split()}
    assert copied == allowed
    assert all((ROOT / name).exists() for name in copied)


def test_the_compose_files_commands_and_variables_run_an_analysis(postgres):
    declared = SERVICES["postgres"]["environment"]
    postgres.new_database(declared["POSTGRES_DB"])
    assert re.fullmatch(r"\$\{POSTGRES_PASSWORD:\?.*\}", declared["POSTGRES_PASSWORD"])
    image = dict(pair.split("=") for pair in instruction("ENV").split() if pair.startswith("DOSESWITCH_"))
    assert SERVICES["api"]["ports"] == [f"127.0.0.1:8000:{image['DOSESWITCH_PORT']}"]
    # Only addresses change, to stay on loopback.
    image |= {"DOSESWITCH_HOST": "127.0.0.1", "DOSESWITCH_PORT": str(free_port())}

    assert image["DOSESWITCH_REQUIRE_KEY"] == "true"

    def start(name, how, *command, port=image["DOSESWITCH_PORT"]):
        """Each container has its own ports."""
        command = command or [port if part == "8000" else part for part in SERVICES[name]["command"]]
        variables = {
            key: value.replace(declared["POSTGRES_PASSWORD"], postgres.password).replace(
                f"{declared['POSTGRES_USER']}@postgres:5432", f"doseswitch@127.0.0.1:{postgres.port}"
            )
            for key, value in SERVICES[name]["environment"].items()
        }
        entrypoint = [TOOLS / part for part in json.loads(instruction("ENTRYPOINT"))]
        return how(*command, command=entrypoint, **image, **variables)

    def healthy(port=image["DOSESWITCH_PORT"]):
        program, *arguments = json.loads(instruction("HEALTHCHECK").partition("CMD")[2])
        return doseswitch(*arguments, command=[TOOLS / program], **image | {"DOSESWITCH_PORT": port}).returncode == 0

    assert not healthy()
    assert start("migrate", doseswitch).returncode == 0
    with ExitStack() as stack:
        api = stack.enter_context(start("api", Running))
        for _ in range(SERVICES["worker"]["deploy"]["replicas"]):
            stack.enter_context(start("worker", Running, port=(port := str(free_port()))))
        assert eventually(lambda: healthy(port))
        problem(api.client.get("/v1/datasets"), 401, "unauthorized")
        key = start("api", doseswitch, "keys", "create", "--project", "p").stdout.strip()
        api.client.headers["Authorization"] = f"Bearer {key}"
        assert api.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"
        assert healthy()
