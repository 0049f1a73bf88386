"""What DOSESWITCH_PROJECTS allows and limits: imports, callbacks, quotas and retention. And traces through it all."""

import hashlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime, timedelta
from types import SimpleNamespace

import httpx2
import psycopg
import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from standardwebhooks import Webhook, WebhookVerificationError

from doseswitch import Client, example
from doseswitch.store import retention
from doseswitch.store.callbacks import pause_after
from doseswitch.store.database import create_engine, transaction
from doseswitch.store.datasets import get_dataset
from doseswitch.store.quota import output_bytes, used_bytes
from doseswitch.store.schema import migrate
from tests.support.certificates import certificate
from tests.support.data import read_frame, request_with
from tests.support.neighbours import S3, SECRET, Listener, bearer, new_key
from tests.support.processes import WAIT, Running, ended, eventually, free_port, problem, suspended, upload

DATA = example.data()
LIMIT = 200_000
ROWS = len(read_frame("two_trials.csv"))
SIMULATION = {"preset": {"setting": 1}, "replicates": 9}
QUOTAS = {"three files": 3 * len(DATA) + 100, "two analyses": len(DATA) + 2 * output_bytes(ROWS), "nothing": 0}


def lay_out(folder):
    """It is a share, and also the S3 server's buckets."""
    for name in ("trials/open/a b.csv", "trials/open/%2e%2e/c.csv", "trials/open-not/a.csv", "trials-not/open/a.csv"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(DATA)
    (folder / "trials/open/large.csv").write_bytes(b"1" * (LIMIT + 1))
    (folder / "trials/open/dates.csv").write_text("DAY,Y\n01/02/2024,1\n03/04/2024,2\n")
    (links := folder / "trials/open/links").mkdir()
    for name, target in {"in": "../a b.csv", "out": "../../open-not/a.csv", "up": "../..", "loop": "loop"}.items():
        (links / name).symlink_to(target)
    os.mkfifo(links / "pipe")
    (folder / "mount").symlink_to("trials/open")


@pytest.fixture(scope="module")
def company(postgres, tmp_path_factory):
    lay_out(share := tmp_path_factory.mktemp("share").resolve())
    migrate(url := postgres.new_database())
    with ExitStack() as stack:
        listener = stack.enter_context(Listener())
        s3 = stack.enter_context(S3(share))
        engine = create_engine(url)
        stack.callback(engine.dispose)
        certificates = [certificate(share, name) for name in ("trusted", "private", "untrusted")]
        with_tls = [stack.enter_context(Listener(paths)) for paths in certificates]
        hooks = f"http://localhost:{listener.port}/hooks"
        sources = [f"file://{share}/mount", "s3://trials/open", "gs://trials/open/", "az://trials"]
        allowed = {"import_sources": sources, "callback_secret": SECRET}
        allowed["callback_urls"] = [hooks, *(receiver.url for receiver in with_tls)]
        projects = {"a": allowed, "b": allowed, "brief": allowed | {"retention_days": 5 / 86_400}}
        projects |= {"kept": {"retention_days": 1}}
        projects |= {name: allowed | {"max_stored_bytes": quota} for name, quota in QUOTAS.items()}
        shared = {"DOSESWITCH_DATABASE_URL": url, "OTEL_EXPORTER_OTLP_ENDPOINT": listener.url}
        shared |= {"OTEL_BSP_SCHEDULE_DELAY": "200", "no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}
        variables = shared | s3.variables | {"SSL_CERT_FILE": str(certificates[0][0])}
        variables |= {"DOSESWITCH_EXTRA_CA_FILE": str(certificates[1][0])}
        variables |= {"DOSESWITCH_PROJECTS": json.dumps(projects), "DOSESWITCH_MAX_UPLOAD_BYTES": str(LIMIT)}
        variables |= {"GOOGLE_BASE_URL": f"{listener.url}/gs", "GOOGLE_BEARER_TOKEN": "google-secret"}
        variables |= {"AZURE_STORAGE_ENDPOINT": f"{listener.url}/az", "AZURE_STORAGE_ACCOUNT_NAME": "account"}
        # A callback that went by way of this proxy would come with a whole URL for its path.
        variables |= {"AZURE_STORAGE_ACCOUNT_KEY": "YXp1cmU=", "http_proxy": listener.url}
        port = free_port()
        clients = {}

        def start_api():
            company.api = stack.enter_context(Running("api", "--port", port, **variables))

        def caller(project):
            if project not in clients:
                how = {"headers": bearer(new_key(engine, project)), "trust_env": False, "timeout": 90}
                clients[project] = stack.enter_context(httpx2.Client(base_url=company.api.url, **how))
            return clients[project]

        worker = Running("worker", **shared)
        stack.callback(worker.stop)
        database = stack.enter_context(psycopg.connect(url, autocommit=True))
        company = SimpleNamespace(share=share, listener=listener, hooks=hooks, engine=engine, database=database)
        company.start_api = start_api
        company.caller = caller
        company.worker = worker
        company.with_tls = with_tls
        start_api()
        stack.enter_context(worker)
        yield company


def importing(client, url, headers=None, **more):
    return client.post("/v1/datasets/imported", json={"url": url, **more}, headers=headers)


def trail(company, project):
    query = "SELECT action, target FROM audit WHERE project = %s AND action <> 'create_key' ORDER BY position"
    return company.database.execute(query, [project]).fetchall()


def test_an_import_from_s3_records_its_source_and_version_down_to_the_report(company):
    client = company.caller("a")
    once = {"Idempotency-Key": "import"}
    answer = importing(client, "s3://trials/open/x/../a%20b.csv", once)
    dataset = answer.json()
    source = {"url": "s3://trials/open/a%20b.csv", "version": hashlib.md5(DATA).hexdigest()}
    assert answer.status_code == 201
    assert dataset["name"] == "a b.csv"
    assert dataset["source"] == source
    assert client.get(answer.headers["location"]).json() == dataset
    assert client.get(f"{answer.headers['location']}/file").content == DATA
    assert importing(client, "s3://trials/open/x/../a%20b.csv", once).json() == dataset
    problem(importing(client, "s3://trials/open/dates.csv", once), 409, "idempotency_conflict")
    assert trail(company, "a").count(("import_dataset", dataset["id"])) == 1

    derived = client.post("/v1/datasets/derived", json={"from": dataset["id"], "steps": [{"filter": "AGE < 99"}]})
    job = client.post("/v1/analyses", json=request_with(dataset=derived.json()["id"]), headers=WAIT).json()
    report = client.get(job["links"]["report"]).text
    assert [value in report for value in source.values()] == [True, True]


@pytest.mark.parametrize("root", ["file://{share}/trials", "s3://trials"])
def test_only_what_lies_within_a_source_is_imported(company, root):
    client = company.caller("a")
    root = root.format(share=company.share)
    for path in ("/open/a b.csv", "//open/./a%20b.csv", "/open-not/../open/a b.csv", "/open/%252e%252e/c.csv"):
        assert importing(client, root + path).json()["sha256"] == hashlib.sha256(DATA).hexdigest(), path
    for url in (
        f"{root}/open-not/a.csv",
        f"{root}/open-not/absent.csv",
        f"{root}-not/open/a.csv",
        f"{root}/open/../open-not/a.csv",
        f"{root}/open/%2e%2E/open-not/a.csv",
        f"{root}/open/..%2fopen-not/a.csv",
        f"{root}/open/..%5copen-not/a.csv",
        f"{root}/open/.\t./open-not/a.csv",
        f"{root}/open/a b.csv%00",
        f"{root}/open/a b.csv?endpoint=x&secret=hidden",
        f"{root}/open/a b.csv#x",
        f"{root}/open/a b.csv".replace("//", "//user:hidden@"),
        f"{root}/open/a b.csv".replace("//", "//elsewhere"),
        f"{root}/open/a b.csv".partition("://")[2],
        f"{company.listener.url}/open/a.csv",
    ):
        answer = importing(client, url)
        assert problem(answer, 403, "forbidden")["errors"][0]["pointer"] == "/url", url
        assert "hidden" not in answer.text + company.api.output()
    assert "it has none" in problem(importing(company.caller("c"), f"{root}/open/a b.csv"), 403, "forbidden")["detail"]
    problem(importing(client, f"{root}/open/absent.csv"), 404, "not_found")
    problem(importing(client, f"{root}/open/large.csv"), 413, "too_large")
    problem(importing(client, f"{root}/open/a b.csv", credentials={}), 422, "invalid_request")
    problem(importing(client, f"{root}/open/a b.csv", options={"endpoint": "x"}), 422, "invalid_request")

    [fault] = problem(importing(client, f"{root}/open/dates.csv"), 422, "unreadable_file")["errors"]
    dated = importing(client, f"{root}/open/dates.csv", options={"day_first": True}, name="Dates").json()
    assert fault["pointer"] == "/options/day_first"
    assert dated["name"] == "Dates"
    assert dated["columns"][0]["min"] == "2024-02-01"


def test_a_link_counts_by_where_it_leads_and_only_files_are_read(company):
    client = company.caller("a")
    links = f"file://{company.share}/mount/links"
    source = importing(client, f"{links}/in").json()["source"]
    assert source["url"] == (company.share / "trials/open/a b.csv").as_uri()
    assert source["version"].startswith(time.strftime("%Y-", time.gmtime()))
    for name in ("out", "up/open-not/a.csv", "up/absent.csv"):
        problem(importing(client, f"{links}/{name}"), 403, "forbidden")
    for name in ("pipe", "loop", ""):
        problem(importing(client, f"{links}/{name}"), 422, "unreadable_file")


@pytest.mark.parametrize(("scheme", "slash"), [("gs", "%2F"), ("az", "/")])
def test_other_stores_against_a_stand_in(company, scheme, slash):
    client = company.caller("a")
    listener = company.listener

    def ask(name, status=200, declared=DATA, sent=DATA, client=client):
        about = {"ETag": '"tag"', "Last-Modified": "Wed, 03 Jan 2024 07:28:00 GMT"}
        about |= {"x-goog-generation": "17", "x-ms-version-id": "17"}
        path = f"/{scheme}/trials/open{slash}{name}"
        listener.answers[path] = lambda request: (status, about, declared if request.method == "HEAD" else sent)
        return importing(client, f"{scheme}://trials/open/{name}"), [request.method for request in listener.at(path)]

    large = b"1" * (LIMIT + 1)
    answer, methods = ask("whole")
    assert answer.json()["source"] == {"url": f"{scheme}://trials/open/whole", "version": "17"}
    assert methods == ["HEAD", "GET"]
    for (answer, methods), status, code, expected in (
        (ask("large", declared=large), 413, "too_large", ["HEAD"]),
        (ask("grown", sent=large), 413, "too_large", ["HEAD", "GET"]),
        (ask("noroom", client=company.caller("nothing")), 413, "quota_exceeded", ["HEAD"]),
        (ask("denied", 403), 503, "source_unavailable", ["HEAD"]),
    ):
        problem(answer, status, code)
        assert methods == expected
    assert listener.url not in answer.text + company.api.output()
    assert "retry-after" not in ask("expired", 401)[0].headers
    assert "retry-after" in ask("busy", 503)[0].headers


def calling_back(company, name, *statuses, project="a", kind="simulations", request=SIMULATION, **headers):
    """The job's path. The receiver answers with these statuses, and then with the last of them."""
    path = f"/hooks/{name}"
    listener = company.listener
    if statuses:
        listener.answers[path] = lambda _: (statuses[min(len(listener.at(path)), len(statuses)) - 1], {}, b"")
    body = request | {"callback_url": f"{company.hooks}/{name}"}
    return company.caller(project).post(f"/v1/{kind}", json=body, headers=headers).headers["location"]


def callback(company, path, project="a", **wanted):
    """Its state, once that is as wanted."""

    def state():
        found = company.caller(project).get(path).json()["callback"]
        return wanted.items() <= found.items() and found

    return eventually(state)


def test_every_ending_is_told_signed_and_with_no_result(company):
    client = company.caller("a")
    with suspended(company.worker.process):
        paths = {"cancelled": calling_back(company, "cancelled")}
        waiting = {"status": "pending", "attempts": 0, "last_error": None, "next_attempt_at": None}
        assert client.get(paths["cancelled"]).json()["callback"] == waiting
        client.post(f"{paths['cancelled']}/cancel")
        callback(company, paths["cancelled"], status="delivered")
    paths["succeeded"] = calling_back(company, "succeeded", kind="analyses", request=example.request())
    paths["failed"] = calling_back(company, "failed", kind="analyses", request=request_with(selection="log(AGE - 40)"))
    for status, path in paths.items():
        assert callback(company, path, status="delivered") == waiting | {"status": "delivered", "attempts": 1}
        [request] = company.listener.at(f"/hooks/{status}")
        data = {"id": path.rpartition("/")[2], "kind": "analysis" if "analyses" in path else "simulation"}
        assert Webhook(SECRET).verify(request.body, request.headers) == {
            "type": "job.ended",
            "timestamp": client.get(path).json()["finished_at"],
            "data": data | {"status": status},
        }
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET[:-4]).verify(request.body, request.headers)

    job = client.get(paths["succeeded"]).json()
    [listed] = client.get("/v1/analyses?status=failed").json()["items"]
    assert job["request"]["callback_url"] == f"{company.hooks}/succeeded"
    assert listed["callback"]["attempts"] == 1
    with Client(company.api.url, client.headers["authorization"].split()[1]) as remote:
        assert remote.analyze(None, job["request"]).request.dataset == "example"
    assert "hooks" not in client.get(job["links"]["report"]).text + company.api.output() + company.worker.output()


def test_a_receiver_must_show_a_trusted_certificate(company):
    trusted, private, untrusted = (
        company.caller("b")
        .post("/v1/simulations", json=SIMULATION | {"callback_url": receiver.url})
        .headers["location"]
        for receiver in company.with_tls
    )
    callback(company, trusted, "b", status="delivered")
    callback(company, private, "b", status="delivered")
    callback(company, untrusted, "b", status="pending", last_error="No answer (ConnectError)")
    assert [len(receiver.heard) for receiver in company.with_tls] == [1, 1, 0]
    assert "its certificate is not trusted" in company.api.output()


def test_a_callback_outside_the_list_makes_no_job(company):
    for project, url in (("b", f"{company.hooks}-not"), ("c", company.hooks)):
        client = company.caller(project)
        for kind, request in (("simulations", SIMULATION), ("analyses", example.request())):
            answer = client.post(f"/v1/{kind}", json=request | {"callback_url": url, "name": "refused"})
            assert problem(answer, 403, "forbidden")["errors"][0]["pointer"] == "/callback_url"
            assert client.get(f"/v1/{kind}?name=refused").json()["items"] == []
    misspelt = client.post("/v1/simulations", json=SIMULATION | {"callbackUrl": company.hooks})
    assert "Did you mean 'callback_url'" in problem(misspelt, 422, "invalid_request")["detail"]


def test_retries_keep_their_id_follow_no_redirect_and_end_after_a_day(company):
    listener = company.listener
    listener.answers["/hooks/moved"] = lambda _: (307, {"Location": f"{company.hooks}/elsewhere"}, b"")
    listener.answers["/hooks/endless"] = lambda _: (200, {"Content-Length": 2**40}, b"1" * 2**20)
    flaky = calling_back(company, "flaky", 500, 204)
    gone = calling_back(company, "gone", 410)
    moved = calling_back(company, "moved")
    endless = calling_back(company, "endless")
    assert callback(company, moved, status="pending", last_error="HTTP 307")["next_attempt_at"]
    aging = "UPDATE jobs SET finished_at = now() - interval '25 hours' WHERE id = %s"
    company.database.execute(aging, [moved.rpartition("/")[2]])

    assert callback(company, flaky, status="delivered")["attempts"] == 2
    first, second = listener.at("/hooks/flaky")
    assert 2 < second.time - first.time < 10
    assert (
        first.headers["webhook-id"]
        == second.headers["webhook-id"]
        != listener.at("/hooks/gone")[0].headers["webhook-id"]
    )
    assert Webhook(SECRET).verify(second.body, second.headers) == json.loads(first.body)
    assert callback(company, gone, status="failed")["attempts"] == 1
    assert callback(company, endless, status="delivered")["attempts"] == 1
    assert callback(company, moved, status="failed")["next_attempt_at"] is None
    assert not listener.at("/hooks/elsewhere")
    assert [pause_after(number).total_seconds() for number in (1, 2, 3, 30)] == [3, 9, 27, 3600]


def test_a_receivers_retry_after_puts_off_the_next_attempt(company):
    company.listener.answers["/hooks/later"] = lambda _: (429, {"Retry-After": 600}, b"")
    state = callback(company, calling_back(company, "later"), last_error="HTTP 429")
    [request] = company.listener.at("/hooks/later")
    assert 600 <= datetime.fromisoformat(state["next_attempt_at"]).timestamp() - request.time < 660


@pytest.mark.parametrize(("kind", "body"), [("simulations", SIMULATION), ("analyses", example.request())])
def test_only_those_who_may_submit_read_a_callbacks_whole_url(company, kind, body):
    path = calling_back(company, f"unguessable?{kind}=unguessable", kind=kind, request=body, **WAIT)
    client = company.caller("a")
    dashboard = bearer(new_key(company.engine, "a", scopes=["results", "submit"]))
    assert client.get(path, headers=dashboard).json()["request"]["callback_url"].endswith("=unguessable")

    for options in ({"scopes": ["results"]}, {"scopes": ["results", "data"]}, {"read_only": True}):
        reader = bearer(new_key(company.engine, "a", **options))
        for place in (path, f"{path}/events", f"/v1/{kind}"):
            assert "unguessable" not in client.get(place, headers=reader).raise_for_status().text
    shown = client.get(path, headers=reader).json()["request"]
    assert shown["callback_url"] == company.hooks.replace("hooks", "…")
    problem(client.post(f"/v1/{kind}", json=shown), 403, "forbidden")

    callback(company, path, status="delivered")
    report = client.get(f"{path}/report", headers=reader).raise_for_status().text
    audit = company.database.execute("SELECT * FROM audit").fetchall()
    assert "unguessable" not in report + str(audit) + company.api.output() + company.worker.output()


def test_a_silent_receiver_holds_up_nothing_and_a_callback_survives_kill_9(company):
    listener = company.listener
    released = threading.Event()
    listener.answers["/hooks/silent"] = lambda _: (released.wait(60), (200, {}, b""))[1]
    try:
        silent = [calling_back(company, "silent") for _ in range(3)]
        eventually(lambda: len(listener.at("/hooks/silent")) >= 3)
        other = calling_back(company, "other", project="b", kind="analyses", request=example.request())
        callback(company, other, "b", status="delivered")
        callback(company, silent[0], status="pending")
        with suspended(company.worker.process):
            unsent = calling_back(company, "unsent")
            company.api.stop(signal.SIGKILL)
    finally:
        released.set()
    has_ended = "SELECT FROM jobs WHERE id = %s AND status = 'succeeded'"
    eventually(lambda: company.database.execute(has_ended, [unsent.rpartition("/")[2]]).rowcount)
    # The attempts that died fall due within 20 seconds, which need not be waited for.
    sooner = "UPDATE jobs SET callback_due_at = callback_due_at - interval '20 s' WHERE callback_status = 'pending'"
    company.database.execute(sooner)
    company.start_api()
    assert callback(company, unsent, status="delivered")["attempts"] == 1
    assert all(callback(company, path, status="delivered")["attempts"] > 1 for path in silent)
    assert len({request.headers["webhook-id"] for request in listener.at("/hooks/silent")}) == 3


def test_a_quota_is_exact_among_requests_at_once_and_deleting_cures_it(company):
    client = company.caller("three files")
    ways = [lambda: client.post("/v1/datasets", content=DATA), lambda: importing(client, "s3://trials/open/a b.csv")]
    with ThreadPoolExecutor(8) as pool:
        answers = sorted(pool.map(lambda ask: ask(), ways * 4), key=lambda answer: answer.status_code)
    assert [answer.status_code for answer in answers] == [201] * 3 + [413] * 5
    assert "Delete datasets" in problem(answers[-1], 413, "quota_exceeded")["detail"]
    recipe = {"from": answers[0].json()["id"], "steps": [{"filter": "AGE < 30"}]}
    problem(client.post("/v1/datasets/derived", json=recipe), 413, "quota_exceeded")
    client.delete(answers[1].headers["location"])
    assert client.post("/v1/datasets/derived", json=recipe).status_code == 201


def test_an_analysis_sets_room_aside_and_so_never_fails_for_the_quota(company):
    client = company.caller("two analyses")
    request = request_with(dataset=upload(client, DATA)["id"])
    with suspended(company.worker.process), ThreadPoolExecutor(5) as pool:
        answers = list(pool.map(lambda _: client.post("/v1/analyses", json=request), range(5)))
    assert sorted(answer.status_code for answer in answers) == [202] * 2 + [413] * 3
    jobs = [ended(client, answer.headers["location"]) for answer in answers if answer.is_success]
    assert [job["status"] for job in jobs] == ["succeeded"] * 2
    with transaction(company.engine) as session:
        # Each row must fit by itself, or a long file would outgrow what was set aside.
        assert 0 < (used_bytes(session, "two analyses") - len(DATA)) / 2 < output_bytes(ROWS) - output_bytes(0)
    problem(client.post("/v1/analyses", json=request), 413, "quota_exceeded")
    client.delete(f"/v1/analyses/{jobs[0]['id']}")
    assert client.post("/v1/analyses", json=request, headers=WAIT).json()["status"] == "succeeded"


def make_older(company, project, interval):
    for table, column in (("datasets", "created_at"), ("jobs", "finished_at")):
        query = f"UPDATE {table} SET {column} = {column} - %s WHERE project = %s"
        company.database.execute(query, [interval, project])


def test_retention_is_audited_and_spares_what_is_still_needed(company):
    client = company.caller("brief")
    bystander = upload(company.caller("c"), DATA)["id"]
    calling = calling_back(company, "down", 503, project="brief", **WAIT)
    done = client.post("/v1/simulations", json=SIMULATION, headers=WAIT).json()["id"]
    with suspended(company.worker.process):
        needed = upload(client, DATA)["id"]
        waiting = client.post("/v1/analyses", json=request_with(dataset=needed)).json()["id"]
        idle = upload(client, DATA)["id"]
        for project in ("brief", "c"):
            make_older(company, project, timedelta(hours=1))
        eventually(lambda: {("expire_job", done), ("expire_dataset", idle)} <= set(trail(company, "brief")))
        gone = [f"/v1/datasets/{idle}", f"/v1/simulations/{done}"]
        kept = [f"/v1/datasets/{needed}", calling]
        assert [client.get(path).status_code for path in (*gone, *kept)] == [404, 404, 200, 200]
    assert ended(client, f"/v1/analyses/{waiting}")["status"] == "succeeded"
    eventually(lambda: ("expire_dataset", needed) in trail(company, "brief"))
    assert company.caller("c").get(f"/v1/datasets/{bystander}").status_code == 200


def test_retention_takes_each_once_and_none_that_is_young_or_being_named(company):
    client = company.caller("kept")
    named, *old = [upload(client, b"A,B\n1,2\n")["id"] for _ in range(7)]
    with transaction(company.engine) as submitting:
        get_dataset(submitting, "kept", named)
        make_older(company, "kept", timedelta(hours=2))
        young = upload(client, b"A,B\n1,2\n")["id"]
        make_older(company, "kept", timedelta(hours=23))

        def expire(_):
            with transaction(company.engine) as session:
                return retention.expire_dataset(session, "kept", timedelta(days=1))

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(expire, range(12)))
        assert sorted(target for action, target in trail(company, "kept") if "expire" in action) == sorted(old)
        assert [dataset["id"] for dataset in client.get("/v1/datasets").json()["items"]] == [young, named]


def spans_of(company, trace):
    """By name, with the service that sent each."""
    found = {}
    for request in company.listener.at("/v1/traces"):
        for sent in ExportTraceServiceRequest.FromString(request.body).resource_spans:
            service = next(
                attribute.value.string_value
                for attribute in sent.resource.attributes
                if attribute.key == "service.name"
            )
            for span in (span for scope in sent.scope_spans for span in scope.spans if span.trace_id.hex() == trace):
                found[span.name] = SimpleNamespace(
                    service=service, id=span.span_id.hex(), parent=span.parent_span_id.hex(), raw=span
                )
    return found


def test_a_trace_goes_from_the_request_through_the_worker_to_the_callback(company):
    trace = "ab" * 16
    parent = "cd" * 8
    client = company.caller("a")
    headers = {"traceparent": f"00-{trace}-{parent}-01", "tracestate": "own=hidden", "baggage": "own=hidden"}
    request = request_with(name="hidden", inference={"bootstrap": {"replicates": 15_000, "seed": 1}})
    calling_back(company, "traced", kind="analyses", request=request, **headers)
    spans = eventually(lambda: len(found := spans_of(company, trace)) == 4 and found)
    first = spans["POST /v1/analyses"]
    assert {name: (span.service, span.parent) for name, span in spans.items()} == {
        "POST /v1/analyses": ("doseswitch-api", parent),
        "analysis start": ("doseswitch-worker", first.id),
        "analysis chunk": ("doseswitch-worker", first.id),
        "callback": ("doseswitch-api", first.id),
    }
    assert (
        company.listener.at("/hooks/traced")[0].headers["traceparent"].startswith(f"00-{trace}-{spans['callback'].id}")
    )

    failing = {"traceparent": f"00-{'ef' * 16}-{parent}-01"}
    client.get("/v1/datasets/hidden?name=hidden", headers=failing)
    client.post("/v1/analyses", json=request_with(selection="log(AGE - 40)"), headers=failing | WAIT)
    spans = eventually(lambda: len(found := spans_of(company, "ef" * 16)) == 3 and found)
    assert "non_finite" in str(spans["analysis start"].raw.attributes)
    everything = b"".join(request.body for request in company.listener.at("/v1/traces"))
    for word in ("hidden", "log(AGE", "COUNTRY", "hooks", "trials", read_frame("two_trials.csv").USUBJID[0]):
        assert word.encode() not in everything


def test_with_nothing_configured_none_of_the_libraries_is_loaded():
    script = "import sys, doseswitch.runtime.api_server, doseswitch.jobs.worker; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"obstore", "jwt", "cryptography", "standardwebhooks", "opentelemetry.sdk"} & set(loaded)
