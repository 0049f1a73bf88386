"""Behind a real nginx, set up as the manual says."""

import json
import re
import socket
import subprocess
import sys

import httpx2
import pytest
from playwright.sync_api import expect

from doseswitch import example
from tests.support.browser import quiet_page
from tests.support.data import ROOT, data_path
from tests.support.neighbours import example_locations, nginx
from tests.support.processes import WAIT, Serve, doseswitch, environment, eventually, problem

ORIGIN = "https://dashboard.example"


@pytest.fixture(scope="module")
def behind(tmp_path_factory):
    variables = {"DOSESWITCH_ROOT_PATH": "/doseswitch/", "DOSESWITCH_CORS_ORIGINS": ORIGIN}
    with Serve(tmp_path_factory.mktemp("proxied"), **variables) as running:
        yield running


@pytest.fixture(scope="module")
def proxy(behind, tmp_path_factory):
    locations = example_locations(behind.url)
    bare = f"location /bare/ {{ proxy_pass {behind.url}/; }}"
    with nginx(tmp_path_factory.mktemp("nginx"), locations + bare) as client:
        # nginx's defaults make a stranger look local, and no key has been made yet.
        problem(client.get("/bare/v1/datasets"), 401, "unauthorized")
        client.headers["Authorization"] = f"Bearer {behind.manage('keys', 'create', '--project', 'p').strip()}"
        yield client


def test_every_address_that_the_service_gives_leads_back_through_the_proxy(proxy):
    uploaded = proxy.post("/doseswitch/v1/datasets", content=b"a,b\n" + b"1,2\n" * 300_000)
    submitted = proxy.post("/doseswitch/v1/analyses", json=example.request(), headers=WAIT)
    links = submitted.json()["links"]
    paths = [
        uploaded.headers["location"],
        submitted.headers["location"],
        *links.pop("plots")["forest"].values(),
        *links.values(),
    ]
    assert [proxy.get(path).status_code for path in paths] == [200] * 8
    assert proxy.get(paths[0]).headers["cache-control"] == "no-store"
    assert (
        json.loads(re.findall("data: (.*)", proxy.get(links["events"]).text)[-1])["links"]["report"] == links["report"]
    )
    assert proxy.get("/doseswitch/v1/datasets/?limit=1").headers["location"] == "/doseswitch/v1/datasets?limit=1"
    assert [proxy.get("/doseswitch" * times + "/metrics").status_code for times in (1, 2, 3)] == [403, 403, 404]


def test_a_refusal_that_comes_before_the_upload_ends_is_passed_on(proxy):
    content = b"a,b\n" + b"1,2\n" * 1_000_000
    wrong = {"Authorization": "Bearer wrong", "Connection": "close"}
    for _ in range(20):
        problem(proxy.post("/doseswitch/v1/datasets", content=content, headers=wrong), 401, "unauthorized")


@pytest.mark.parametrize("asking", ["", "Expect: 100-continue\r\n"])
def test_a_caller_that_never_sends_its_body_is_refused_and_let_go(proxy, behind, asking):
    address = httpx2.URL(behind.url)
    with socket.create_connection((address.host, address.port), timeout=60) as caller:
        head = f"POST /v1/datasets HTTP/1.1\r\nHost: {address.host}\r\nConnection: close\r\nContent-Length: 999\r\n"
        caller.sendall(f"{head}{asking}\r\n".encode())
        answer = caller.makefile("rb").read()
    assert answer.startswith(b"HTTP/1.1 401")
    assert json.loads(answer.partition(b"\r\n\r\n")[2])["code"] == "unauthorized"


def test_the_docs_page_calls_through_the_proxy(proxy):
    with quiet_page(str(proxy.base_url)) as page:
        page.goto(f"{proxy.base_url}/doseswitch/docs")
        page.locator("#operations-health-check_readiness .opblock-summary").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"ok"', timeout=60_000)


def test_the_command_and_the_example_caller_work_through_the_proxy(proxy, tmp_path):
    url = f"{proxy.base_url}/doseswitch"
    files = [data_path(example.FILE_NAME), ROOT / "examples/analysis.json"]
    key = {"DOSESWITCH_API_KEY": proxy.headers["Authorization"].split()[1]}
    assert doseswitch("analyze", *files, "--url", url, "--report", tmp_path / "own.html", **key).returncode == 0
    caller = [sys.executable, ROOT / "examples/caller.py", url, *files]
    subprocess.run(caller, cwd=tmp_path, env=environment(no_proxy="*", **key), check=True, capture_output=True)
    assert ["<svg" in (tmp_path / name).read_text() for name in ("own.html", "report.html")] == [True, True]


def test_head_answers_as_get_does_with_no_body(proxy):
    job = proxy.post("/doseswitch/v1/analyses", json=example.request(), headers=WAIT).json()
    endless = proxy.post("/doseswitch/v1/simulations", json={"preset": {"setting": 1}, "replicates": 10**6}).json()
    paths = ["/readyz", "/docs", "/openapi.json", "/v1/datasets", "/v1/datasets/example/file", "/v1/datasets/none"]
    for path in [*(f"/doseswitch{path}" for path in paths), job["links"]["report"], job["links"]["events"]]:
        head, get = (
            (answer.status_code, *map(answer.headers.get, ("content-type", "content-length")))
            for answer in (proxy.head(path), proxy.get(path))
        )
        assert head == get, path
    assert proxy.head(endless["links"]["events"], timeout=10).status_code == 200
    proxy.post(endless["links"]["events"].replace("events", "cancel"))


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/v1/datasets", "GET, HEAD, POST"),
        ("/v1/analyses/x", "GET, HEAD, DELETE"),
        ("/v1/analyses/x/cancel", "POST"),
        ("/healthz", "GET, HEAD"),
        ("/static-offline-docs/favicon.png", "GET, HEAD"),
    ],
)
def test_allow_lists_every_method(proxy, path, allowed):
    answer = proxy.put(f"/doseswitch{path}")
    assert problem(answer, 405, "method_not_allowed")["status"] == 405
    assert answer.headers["allow"] == allowed


def test_a_traced_page_may_call(proxy):
    asked = {"Origin": ORIGIN, "Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "traceparent"}
    assert proxy.options("/doseswitch/v1/analyses", headers=asked).status_code == 200


def test_only_an_open_service_warns_that_it_is(service, behind):
    assert eventually(lambda: "The service is open" in service.output())
    assert "The service is open" not in behind.output()
