"""Jobs for the tests of plots and reports, and a way to follow a job."""

import json

from tests.support.data import CASES, ROOT, data_path, request_with, to_csv
from tests.support.processes import WAIT, upload
from tests.unit.statistics.test_options import EVERY

LONG = "ETHNIC + YBL * HEIGHTBL + PRIOR + SEX + ns(AGE, 3) + log(WEIGHTBL) + I(YBL^2) + SEX:PRIOR + I(AGE > 60)"
GRID = {
    "target_outcome": ["YBL + AGE + SEX", LONG],
    "source_outcome": ["YBL + AGE + SEX + ETHNIC", LONG, "COUNTRY", "1"],
    "selection": ["ETHNIC + SEX + PRIOR", LONG, "1"],
}
CHECKS = {"models": GRID, "tipping_point": {}, "placebo": {"arm": "Placebo"}}
HOSTILE = "</svg><script>alert(1)</script>\\\" '{{7*7}} datum.x[0] ]]>&amp;\x0b"


def succeed(client, request, collection="analyses"):
    job = client.post(f"/v1/{collection}", json=request, headers=WAIT).json()
    assert job.get("status") == "succeeded", job
    return job


def varied_jobs(service):
    """Seven jobs that have succeeded, which between them have every kind of plot and section."""
    design = json.loads((ROOT / "examples/design.json").read_text()) | {"replicates": 50}
    dataset = upload(service.client, data_path("visits_gaps.csv").read_bytes())
    visits = CASES["visits_gaps"]["request"] | {"dataset": dataset["id"]}
    dataset = upload(service.client, data_path("relapse.csv").read_bytes())
    events = CASES["event_risk"]["request"] | {"dataset": dataset["id"], "subgroups": ["SEX"]}
    return [
        succeed(
            service.client, request_with(sensitivity=CHECKS, inference={"bootstrap": {"replicates": 50, "seed": 1}})
        ),
        succeed(
            service.client,
            request_with(**EVERY | {"switching": {"stepwise": {"candidates": ["YBL"]}}}, outcome={"column": "CHG_OBS"}),
        ),
        succeed(
            service.client,
            request_with(
                estimators=["regression"], selection=None, switched=None, target_outcome="1", source_outcome="1"
            ),
        ),
        succeed(service.client, {"preset": {"setting": 5}, "replicates": 50, "seed": 1}, "simulations"),
        succeed(service.client, design, "simulations"),
        succeed(service.client, visits | {"sensitivity": {"dropout_shift": {}}}),
        succeed(service.client, events | {"sensitivity": {"omitted_covariate": {}}}),
    ]


def hostile_job(client, trials):
    """An analysis whose names and levels would be code in a page, a plot or a spreadsheet."""
    arms = {"Flexible dose": f"=1+1{HOSTILE}a", "Low dose": "-5", "Placebo": "@cmd"}
    frame = trials.replace({"ARM": arms, "SEX": {"F": "__proto__", "M": f"{HOSTILE}a"}}).rename(
        columns={"CHG": "<b>y.z[0]\\"}
    )
    request = request_with(dataset=upload(client, to_csv(frame))["id"], name=HOSTILE, outcome={"column": "<b>y.z[0]\\"})
    request |= {
        "arm": {"column": "ARM", "target": arms["Flexible dose"], "source": -5},
        "sensitivity": {"tipping_point": {}},
    }
    return succeed(client, request)


def events(client, path):
    """The name and the data of each event in a job's stream."""
    with client.stream("GET", f"{path}/events") as answer:
        assert answer.headers["content-type"].startswith("text/event-stream")
        for line in answer.iter_lines():
            if line.startswith("event: "):
                name = line[7:]
            elif line.startswith("data: "):
                yield name, json.loads(line[6:])
