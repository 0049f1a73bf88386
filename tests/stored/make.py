"""Add a fixture of this release's stored data: python -m tests.stored.make NAME

Run it whenever the stored format changes. Never remake an old fixture: it stands for what users have.
"""

import hashlib
import json
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pyreadstat

from tests.support.data import CASES, ROOT, read_frame, request_with, to_csv
from tests.support.files import by_pyreadstat
from tests.support.neighbours import S3, SECRET, Listener
from tests.support.processes import WAIT, Serve, ended, eventually, under_way, upload


def fill(service):
    """The paths of all that was stored."""
    client = service.client
    frame = read_frame("two_trials.csv")[:160]
    frame = frame.assign(SEX=frame.SEX.map({"F": 1, "M": 2}), DAY=pd.Timestamp("2024-01-03").date())
    frame = frame.assign(DOSE=["40 mg", "80 mg"] * 80, WEIGHT=[999, *range(60, 99), *range(50, 110), *range(50, 110)])
    labels = {"variable_value_labels": {"SEX": {1: "F", 2: "M"}}, "column_labels": {"AGE": "Age in years"}}
    source = upload(client, by_pyreadstat(pyreadstat.write_sav, frame, **labels), name="trials.sav")["id"]
    steps = [{"filter": "AGE < 70"}, {"compute": {"column": "OLD", "expression": "AGE > 50"}}]
    derived = client.post("/v1/datasets/derived", json={"from": source, "steps": steps}).json()["id"]
    options = {
        "dataset": derived,
        "source_outcome": {"stepwise": {"candidates": ["YBL", "DAY", "OLD", "DOSE"]}},
        "inference": {"bootstrap": {"replicates": 20, "seed": 1}},
        "sensitivity": {
            "models": {"selection": ["1", "COUNTRY"]},
            "tipping_point": {"shifts": [1]},
            "placebo": {"arm": "Placebo"},
        },
    }
    design = json.loads((ROOT / "examples/design.json").read_text()) | {"replicates": 10, "arm_sizes": [100]}
    requests = [("analyses", request_with(**options)), ("analyses", request_with(dataset=source, selection="COUNTRY"))]
    answers = [
        client.post(f"/v1/{kind}", json=body, headers=WAIT) for kind, body in [*requests, ("simulations", design)]
    ]
    return [f"/v1/datasets/{source}", f"/v1/datasets/{derived}", *(answer.headers["location"] for answer in answers)]


def fill_by_reference(client, bucket, callback_url):
    """An import, what was derived from it, analyses with the later options, and a job whose callback has arrived."""
    (bucket / "trials.csv").write_bytes(to_csv(read_frame("two_trials.csv")[:300]))
    source = client.post("/v1/datasets/imported", json={"url": f"s3://{bucket.name}/trials.csv"}).json()["id"]
    steps = [{"summarise": {"by": ["COUNTRY"], "columns": {"TYPICAL": "median(YBL)"}, "keep_rows": True}}]
    derived = client.post("/v1/datasets/derived", json={"from": source, "steps": steps}).json()["id"]
    later = {"subgroups": ["SEX"], "describe": ["TYPICAL"], "verify": True, "sensitivity": {"omitted_covariate": {}}}
    event = {"family": "time_to_event", "column": "WEEKS", "censored": {"column": "RESPONDER", "yes": 0}}
    small = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "YBL") | {"dataset": source}
    requests = [
        ("analyses", request_with(dataset=derived, **later)),
        ("analyses", request_with(**small, inference={"cluster": "COUNTRY"})),
        ("analyses", request_with(**small, outcome=event | {"horizon": 4, "measure": "risk"})),
        ("simulations", {"preset": {"setting": 1}, "replicates": 10, "callback_url": callback_url}),
    ]
    answers = [client.post(f"/v1/{kind}", json=body, headers=WAIT) for kind, body in requests]
    for answer in answers:
        assert answer.json()["status"] == "succeeded", answer.text
    paths = [answer.headers["location"] for answer in answers]
    eventually(lambda: client.get(paths[-1]).json()["callback"]["status"] == "delivered")
    return [f"/v1/datasets/{source}", f"/v1/datasets/{derived}", *paths]


def fill_with_extensions(client):
    """Analyses by the estimators and models that go beyond the paper."""
    requests = []
    for case in (CASES["history_gaps"], CASES["competing_risk"], CASES["sources_two"]):
        dataset = upload(client, to_csv(read_frame(case["data"])))["id"]
        requests.append(case["request"] | {"dataset": dataset, "verify": True})
    frame = read_frame("two_trials.csv")[:300]
    dataset = upload(client, to_csv(frame.assign(AGE=frame.AGE.mask(frame.index % 9 == 0))))["id"]
    small = dict.fromkeys(("target_outcome", "source_outcome", "selection"), "YBL") | {"dataset": dataset}
    imputed = {"target_outcome": "AGE", "missing": {"covariates": "impute"}, "imputation": {"count": 5, "seed": 1}}
    requests.append(request_with(**small | {"source_outcome": {"flexible": "YBL + SEX"}}))
    requests.append(request_with(**small | imputed))
    answers = [client.post("/v1/analyses", json=request, headers=WAIT) for request in requests]
    for answer in answers:
        assert answer.json()["status"] == "succeeded", answer.text
    return [answer.headers["location"] for answer in answers]


def main(name):
    folder = Path(__file__).parent
    with ExitStack() as stack:
        data, buckets = (Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in range(2))
        (buckets / "trials").mkdir()
        s3 = stack.enter_context(S3(buckets))
        receiver = stack.enter_context(Listener())
        project = {"import_sources": ["s3://trials"], "callback_urls": [receiver.url], "callback_secret": SECRET}
        service = stack.enter_context(Serve(data, DOSESWITCH_PROJECTS=json.dumps({"fixture": project}), **s3.variables))
        keys = [service.manage("keys", "create", "--project", "fixture").strip() for _ in range(2)]
        service.manage("keys", "revoke", keys[1])
        service.client.headers["Authorization"] = f"Bearer {keys[0]}"
        limited = {
            service.manage("keys", "create", "--project", "fixture", *options).strip(): statuses
            for options, statuses in (
                (["--scopes", "results,submit", "--expires-days", "36500"], [200, 403]),
                (["--scopes", "data"], [403, 200]),
                (["--expires-days", "1e-9"], [401, 401]),
                (["--read-only"], [200, 200]),
            )
        }
        paths = fill(service) + fill_by_reference(service.client, buckets / "trials", receiver.url)
        paths += fill_with_extensions(service.client)
        answers = {path: service.client.get(path).json() for path in paths}
        files = [*(f"{path}/file" for path in paths[:2]), f"{paths[2]}/patients"]
        digests = {path: hashlib.sha256(service.client.get(path).content).hexdigest() for path in files[:2]}
        patients = service.client.get(files[2]).text.splitlines()[:3]
        long = {"preset": {"setting": 1}, "replicates": 1000, "seed": 1, "callback_url": receiver.url}
        unfinished = under_way(service.client, "simulations", long)
        service.child("worker").suspend()
        service.manage("backup", folder / f"{name}.backup")
        service.child("worker").resume()
        expected = {
            "key": keys[0],
            "revoked_key": keys[1],
            "limited_keys": {
                key: dict(zip((paths[0], files[0]), statuses, strict=True)) for key, statuses in limited.items()
            },
            "answers": answers,
            "files": digests,
            "patients": {files[2]: patients},
        }
        expected |= {
            "audit": service.manage("audit"),
            "unfinished": {unfinished: ended(service.client, unfinished)["result"]["estimators"]["regression"]["bias"]},
        }
    (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
