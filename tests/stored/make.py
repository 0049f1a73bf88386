"""Add a fixture of this release's stored data: python -m tests.stored.make NAME

Run it whenever the stored format changes. Never remake an old fixture: it stands for what users have.
"""

import hashlib
import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pyreadstat

from tests.support.data import ROOT, read_frame, request_with
from tests.support.files import by_pyreadstat
from tests.support.processes import WAIT, Serve, ended, under_way, upload


def fill(service):
    """The paths of all that was stored."""
    client, frame = service.client, read_frame("two_trials.csv")[:160]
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


def main(name):
    folder = Path(__file__).parent
    with tempfile.TemporaryDirectory() as data, Serve(data) as service:
        keys = [service.manage("keys", "create", "--project", "fixture").strip() for _ in range(2)]
        service.manage("keys", "revoke", keys[1])
        service.client.headers["Authorization"] = f"Bearer {keys[0]}"
        paths = fill(service)
        answers = {path: service.client.get(path).json() for path in paths}
        files = [*(f"{path}/file" for path in paths[:2]), f"{paths[2]}/patients"]
        digests = {path: hashlib.sha256(service.client.get(path).content).hexdigest() for path in files[:2]}
        patients = service.client.get(files[2]).text.splitlines()[:3]
        unfinished = under_way(service.client, "simulations", {"preset": {"setting": 1}, "replicates": 1000, "seed": 1})
        service.child("worker").suspend()
        service.manage("backup", folder / f"{name}.backup")
        service.child("worker").resume()
        expected = {
            "key": keys[0],
            "revoked_key": keys[1],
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
