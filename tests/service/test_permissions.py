"""Scopes, expiry, and tokens from a sign-in provider."""

import asyncio
import base64
import hmac
import json
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from doseswitch import Client
from doseswitch.api.auth import tokens
from doseswitch.api.auth.permissions import check_permission, needed_scope
from doseswitch.errors import RefusalError, SetupError
from doseswitch.scopes import SCOPES
from doseswitch.settings import load_settings
from doseswitch.store.audit import Caller
from tests.support.data import CASES, read_frame, request_with, to_csv
from tests.support.neighbours import AUDIENCE, Listener, bearer
from tests.support.processes import WAIT, problem, suspended
from tests.support.sign_in import NEW, OLD, STRANGE, crafted, guarded_service, jwk, teach_key

SIMULATION = {"preset": {"setting": 1}, "replicates": 9}
TRIALS = read_frame("two_trials.csv").assign(USUBJID=lambda frame: "patient no. " + frame.USUBJID)
PATIENT = TRIALS.iloc[7]
OF_JOBS = {
    "results": "list_{many} get_{one} follow_{one} get_{one}_plot get_{one}_plot_spec get_{one}_report "
    "get_{one}_report_docx",
    "submit": "submit_{one} cancel_{one} delete_{one}",
}
OPERATIONS = {
    "results": "list_datasets get_dataset",
    "submit": "count_analysis",
    "data": "upload_dataset import_dataset derive_dataset build_adam_dataset delete_dataset download_dataset "
    "download_patients",
}
NEEDS = {
    name.format(one=one, many=many): scope
    for scope in SCOPES
    for name in f"{OPERATIONS[scope]} {OF_JOBS.get(scope, '')}".split()
    for one, many in (("analysis", "analyses"), ("simulation", "simulations"))
}


@pytest.fixture(scope="module")
def guarded(postgres):
    with guarded_service(postgres) as running:
        yield running


@pytest.fixture(scope="module")
def ids(guarded):
    client = guarded.client
    owner = guarded.key()
    dataset = client.post("/v1/datasets", content=to_csv(TRIALS), headers=owner).json()["id"]
    bodies = {"analyses": request_with(dataset=dataset), "simulations": SIMULATION}
    jobs = {kind: client.post(f"/v1/{kind}", json=body, headers=owner | WAIT).json() for kind, body in bodies.items()}
    return {"datasets": dataset} | {kind: job["id"] for kind, job in jobs.items()}


def operations(client):
    for path, by_method in client.get("/openapi.json").json()["paths"].items():
        if path.startswith("/v1"):
            yield from ((method.upper(), path, operation["operationId"]) for method, operation in by_method.items())


def test_every_route_with_every_scope(guarded):
    """Aimed at nothing, so whoever is let in gets a list, a 404 or a 422."""
    found = list(operations(guarded.client))
    assert {name: needed_scope(method, path) for method, path, name in found} == NEEDS
    choices = [[scope for place, scope in enumerate(SCOPES) if number >> place & 1] for number in range(8)]
    for options in (*({"scopes": scopes} for scopes in choices), {}, {"read_only": True}):
        headers = guarded.key(**options)
        for method, path, name in found:
            answer = guarded.client.request(method, path.format(id="none", name="none"), headers=headers)
            if "read_only" in options and method != "GET":
                assert "read-only" in problem(answer, 403, "forbidden")["detail"]
            elif NEEDS[name] in options.get("scopes", SCOPES):
                assert answer.status_code in (200, 404, 422), (name, options)
            else:
                assert f"`{NEEDS[name]}`" in problem(answer, 403, "forbidden")["detail"]
                if method == "GET":
                    assert guarded.client.head(answer.url, headers=headers).status_code == 403


def test_a_route_with_no_rule_needs_every_scope():
    check_permission(Caller("a"), "GET", "/v1/new")
    with pytest.raises(RefusalError, match="every scope"):
        check_permission(Caller("a", scopes=("results", "data")), "GET", "/v1/new")


def test_a_dashboard_runs_analyses_and_sees_no_patient(guarded, ids):
    client = guarded.client
    owner = guarded.key()
    made = guarded.command("keys", "create", "--project", "scoped", "--scopes", "submit,results", "--expires-days", 30)
    dashboard = bearer(made.stdout.strip())
    others, alone = (
        client.post(
            "/v1/datasets/derived",
            json={"from": ids["datasets"], "steps": [{"filter": f"USUBJID {sign} '{PATIENT.USUBJID}'"}]},
            headers=owner,
        ).json()["id"]
        for sign in ("!=", "==")
    )
    for dataset in (others, alone):
        assert PATIENT.USUBJID in client.get(f"/v1/datasets/{dataset}", headers=owner).text
        assert PATIENT.USUBJID not in client.get(f"/v1/datasets/{dataset}", headers=dashboard).text
    for headers, dataset, age in ((owner, alone, PATIENT.AGE), (dashboard, alone, None), (dashboard, others, 18)):
        columns = client.get(f"/v1/datasets/{dataset}", headers=headers).json()["columns"]
        assert next(column["min"] for column in columns if column["name"] == "AGE") == age

    job = client.post("/v1/analyses", json=request_with(dataset=others), headers=dashboard | WAIT).json()
    assert job["status"] == "succeeded"
    assert job["links"]["patients"] is None
    assert client.get(f"/v1/analyses/{job['id']}", headers=owner).json()["links"]["patients"]
    for method, path, name in operations(client):
        if method == "GET" and "simulations" not in path and not name.endswith("docx"):
            filled = path.format(id=others if "datasets" in path else job["id"], name="forest")
            answer = client.get(filled, headers=dashboard)
            assert answer.status_code == (403 if NEEDS[name] == "data" else 200), name
            assert "patient no. " not in answer.text, name
    with Client(guarded.api.url, made.stdout) as remote:
        assert remote.analyze(None, request_with(dataset=others)).estimates


def test_nor_can_a_dashboard_ask_a_model_about_one_patient(guarded, ids):
    term = f"I(usubjid == '{PATIENT.USUBJID}')"
    for changes in (
        {"source_outcome": term},
        {"subgroups": [term]},
        {"sensitivity": {"models": {"selection": [term]}}},
    ):
        request = request_with(dataset=ids["datasets"], patient_id=None, **changes)
        refused = guarded.client.post("/v1/analyses", json=request, headers=guarded.key(scopes=["results", "submit"]))
        assert "USUBJID identifies patients" in problem(refused, 403, "forbidden")["detail"]
        # With every scope it is taken as a job, though a model of one patient may then fail.
        assert guarded.client.post("/v1/analyses", json=request, headers=guarded.key() | WAIT).status_code == 200


def test_with_several_rows_to_a_patient_their_own_values_are_withheld_too(guarded):
    client = guarded.client
    owner = guarded.key()
    dashboard = guarded.key(scopes=["results", "submit"])
    frame = read_frame("visits.csv").groupby("ARM").head(60)
    frame = frame.assign(WHO="Person " + frame.USUBJID, BRTHDT="born " + frame.AGE.astype(str))
    dataset = client.post("/v1/datasets", content=to_csv(frame), headers=owner).json()["id"]
    whole, shown = (client.get(f"/v1/datasets/{dataset}", headers=caller).text for caller in (owner, dashboard))
    for words in (frame.USUBJID.iloc[0], "Person ", "born "):
        assert words in whole
        assert words not in shown
    assert "Day 8" in shown

    request = CASES["visits_gaps"]["request"] | {"dataset": dataset}
    for part, level in (("switched", "yes"), ("arm", "target")):
        changed = request | {part: request[part] | {"column": "WHO", level: "Nobody"}}
        refused = problem(client.post("/v1/analyses", json=changed, headers=dashboard), 403, "forbidden")
        assert "Person " not in json.dumps(refused)
        assert "Person " in client.post("/v1/analyses", json=changed, headers=owner).text


def test_submitting_and_cancelling_show_no_result_without_its_scope(guarded, ids):
    for scopes, sees in ((["submit"], False), (["submit", "results"], True)):
        headers = guarded.key(scopes=scopes)
        submitted = guarded.client.post("/v1/simulations", json=SIMULATION, headers=headers | WAIT).json()
        cancelled = guarded.client.post(f"/v1/analyses/{ids['analyses']}/cancel", headers=headers).json()
        assert [(job["status"], bool(job["result"])) for job in (submitted, cancelled)] == [("succeeded", sees)] * 2


def test_the_commands_show_and_check_scopes_and_expiry(guarded):
    for options in (["--scopes", "data,results", "--expires-days", "1e-9"], ["--expires-days", "2"], []):
        guarded.command("keys", "create", "--project", "listed", *options).check_returncode()
    header, *lines = map(str.split, guarded.command("keys", "list", "--project", "listed").stdout.splitlines())
    assert [(line[1], line[2], line[header.index("EXPIRES")] == "never") for line in lines] == [
        ("results,data", "expired", False),
        ("read-write", "active", False),
        ("read-write", "active", True),
    ]
    for option, value in (("--scopes", "admin"), ("--scopes", ""), ("--expires-days", "0"), ("--expires-days", "nan")):
        run = guarded.command("keys", "create", "--project", "listed", option, value)
        assert run.returncode == 2
        assert f"argument {option}" in run.stderr


def test_with_an_issuer_it_is_never_open_and_an_outage_is_no_bad_token(guarded):
    assert guarded.issuer in problem(guarded.before_any_key, 401, "unauthorized")["detail"]
    answer = guarded.client.get("/v1/datasets", headers=bearer(crafted(guarded.issuer)))
    problem(answer, 503, "issuer_unavailable")
    assert "retry-after" in answer.headers
    assert guarded.client.get("/v1/datasets", headers=guarded.key()).status_code == 200


@pytest.fixture(scope="module")
def knows_keys(guarded):
    teach_key(guarded)


def signed_by_hand(issuer, algorithm, secret):
    """As no library would."""

    def encoded(content):
        return base64.urlsafe_b64encode(content).rstrip(b"=").decode()

    start = f"{encoded(json.dumps({'alg': algorithm, 'kid': 'old'}).encode())}.{crafted(issuer).split('.')[1]}"
    return f"{start}.{encoded(hmac.digest(secret, start.encode(), 'sha256')) if secret else ''}"


@pytest.mark.usefixtures("knows_keys")
def test_each_fault_of_a_token_is_refused_by_name(guarded):
    issuer = guarded.issuer
    public = OLD.public_key().public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    head, _, signature = crafted(issuer).split(".")
    for token, status, words in (
        (crafted(issuer), 200, "items"),
        (crafted(issuer, aud=["other", AUDIENCE], scope=["results"], nbf=time.time() + 20), 200, "items"),
        (crafted(issuer, scope=None, rights=["results"]), 200, "items"),
        (crafted(issuer, header={}), 200, "items"),
        (crafted(issuer, exp=time.time() - 2), 401, "has expired"),
        (crafted(issuer, nbf=time.time() + 600), 401, "not valid yet"),
        (crafted(f"{issuer}/"), 401, "another issuer"),
        (crafted(issuer, aud=f"{AUDIENCE}.net"), 401, "another audience"),
        *((crafted(issuer, **{claim: None}), 401, "lacks") for claim in ("iss", "aud", "exp", "sub")),
        (crafted(issuer, sub="a\0b"), 401, "subject"),
        (crafted(issuer, STRANGE), 401, "wrong signature"),
        (crafted(issuer, STRANGE, header={"jwk": jwk(STRANGE.public_key(), "old")}), 401, "wrong signature"),
        (crafted(issuer, ec.generate_private_key(ec.SECP256R1()), "ES256"), 401, "wrong signature"),
        (f"{head}.{crafted(issuer, doseswitch_project='scoped').split('.')[1]}.{signature}", 401, "wrong signature"),
        (signed_by_hand(issuer, "none", b""), 401, "not signed with"),
        (signed_by_hand(issuer, "HS256", public), 401, "not signed with"),
        (signed_by_hand(issuer, ["RS256"], b""), 401, "not signed with"),
        ("a.b.c", 401, "malformed"),
        (crafted(issuer, doseswitch_project=None), 403, "doseswitch_project"),
        (crafted(issuer, doseswitch_project=["a", "b"]), 403, "doseswitch_project"),
        (crafted(issuer, scope=None), 403, "has none"),
        (crafted(issuer, scope="all-results"), 403, "has none"),
    ):
        answer = guarded.client.get("/v1/datasets", headers=bearer(token))
        assert answer.status_code == status, (words, answer.text)
        assert words in answer.text, (words, answer.text)


@pytest.mark.usefixtures("knows_keys")
def test_expiry_ends_a_wait_and_a_stream(guarded):
    client = guarded.client
    lasting = guarded.key()
    with suspended(guarded.worker.process), ThreadPoolExecutor(4) as pool:
        path = client.post("/v1/simulations", json=SIMULATION, headers=lasting).headers["location"]
        token = crafted(guarded.issuer, exp=int(time.time()) + 4, doseswitch_project="scoped")
        brief = [bearer(token), guarded.key(days=3 / 86_400)]
        waits = [pool.submit(client.get, path, headers=headers | WAIT) for headers in brief]
        streams = [pool.submit(client.get, f"{path}/events", headers=headers) for headers in brief]
        for wait, stream in zip(waits, streams, strict=True):
            assert "has expired" in problem(wait.result(20), 401, "unauthorized")["detail"]
            assert "event: progress" in stream.result(20).text
            assert "has expired" in stream.result().text.partition("event: problem")[2]
        assert [client.get(path, headers=headers).status_code for headers in (*brief, lasting)] == [401, 401, 200]


def test_cached_keys_are_renewed_and_outlast_an_outage_for_an_hour(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(tokens, "time", SimpleNamespace(monotonic=lambda: clock.now, time=time.time))
    with Listener() as provider:

        def publish(path, status=200, **document):
            provider.answers[path] = lambda _: (status, {}, json.dumps(document).encode())

        def outcome(later, key, name):
            clock.now += later
            try:
                return asyncio.run(issuer.identify(crafted(provider.url, key, header={"kid": name}))).subject
            except RefusalError as refused:
                return refused.status

        issuer = tokens.Issuer(provider.url, AUDIENCE)
        discovery = "/.well-known/openid-configuration"
        publish("/keys", keys=[jwk(OLD.public_key(), "old")])
        publish(discovery, issuer="https://another.example", jwks_uri=f"{provider.url}/keys")
        assert outcome(0, OLD, "old") == 503
        publish(discovery, issuer=provider.url, jwks_uri=f"{provider.url}/keys")
        assert [outcome(1, OLD, "old"), outcome(2, OLD, "old")] == [503, "ada"]
        publish("/keys", keys=[jwk(NEW.public_key(), "new")])
        assert [outcome(299, OLD, "old"), outcome(2, OLD, "old"), outcome(1, NEW, "new")] == ["ada", 401, "ada"]
        publish("/keys", 500)
        assert [outcome(10, STRANGE, "newer"), outcome(3500, NEW, "new"), outcome(100, NEW, "new")] == [503, "ada", 503]


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"ISSUER": "https://login.example"}, "DOSESWITCH_OIDC_AUDIENCE.*together"),
        ({"AUDIENCE": "a"}, "DOSESWITCH_OIDC_AUDIENCE.*together"),
        ({"ISSUER": "http://login.example", "AUDIENCE": "a"}, "DOSESWITCH_OIDC_ISSUER.*https"),
    ],
)
def test_half_a_sign_in_or_one_in_the_clear_is_refused(monkeypatch, variables, words):
    for name, value in variables.items():
        monkeypatch.setenv(f"DOSESWITCH_OIDC_{name}", value)
    with pytest.raises(SetupError, match=words):
        load_settings()
