"""`Client` and the command give what `doseswitch.analyze` and `simulate` give with no service."""

import copy
import csv
import io
import json
import pickle
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import doseswitch
from doseswitch.analysis.result.whole import AnalysisResult
from tests.support.data import CASES, ROOT, WITH_ADDONS, data_path, request_with, rows_of
from tests.support.files import workbook
from tests.support.processes import doseswitch as command
from tests.support.processes import free_port

DATA = data_path("two_trials.csv")
REQUEST = ROOT / "examples/analysis.json"
SIMULATION = {"preset": {"setting": 2, "arm_size": [100, 60]}, "replicates": 30, "seed": 1}


@pytest.fixture
def remote(service):
    with doseswitch.Client(service.url, "") as client:
        yield client


def test_the_same_result_here_and_from_a_service(remote):
    here = doseswitch.analyze(DATA, WITH_ADDONS)
    there = remote.analyze(DATA, WITH_ADDONS)
    assert isinstance(here, AnalysisResult)
    assert here == there
    assert str(here) == str(there)
    assert here.notes == there.notes
    assert here.model_dump(mode="json") == remote.http.get(f"/v1/analyses/{there.job_id}").json()["result"]
    assert remote.analyze(None, there.request) == pickle.loads(pickle.dumps(here))
    assert doseswitch.simulate(SIMULATION) == remote.simulate(SIMULATION)


def test_options_and_numpy_values_mean_the_same_on_both_ways(remote, trials):
    trials.loc[rows_of(trials, "Flexible dose", 3), "YBL"] = -99
    request = request_with(
        missing={"covariates": "drop"}, sensitivity={"tipping_point": {"shifts": np.arange(2)}}, name=np.str_("a")
    )
    for analyze in (doseswitch.analyze, remote.analyze):
        result = analyze(trials, request, {"missing": {"YBL": [-98, -99]}, "types": {"SEX": "text"}})
        assert result.diagnostics.counts.left_out[0].rows == 3
        assert len(result.sensitivity.tipping_point.curve) == 2


@pytest.mark.parametrize(
    ("data", "request_", "options"),
    [
        *((data_path(case["data"]), case["request"], None) for case in CASES.values() if "refusal" in case),
        (DATA, request_with(outcom={}, trial=None), None),
        (DATA, request_with(inference={"level": float("nan")}), None),
        (DATA, REQUEST, {"shet": 1}),
        (b"", REQUEST, None),
        ([DATA, b""], REQUEST, None),
        (workbook(Data=[["a"], [1]])[:-30], REQUEST, None),
    ],
    ids=lambda _: "",
)
def test_a_refusal_is_the_same_on_both_ways(remote, data, request_, options):
    found = []
    for analyze in (doseswitch.analyze, remote.analyze):
        with pytest.raises(doseswitch.RefusalError) as caught:
            analyze(data, request_, options)
        found.append((caught.value.code, caught.value.detail, caught.value.status, caught.value.problems))
    assert found[0] == found[1]


def test_keywords_and_a_list_mean_the_same_on_both_ways(remote, trials, tmp_path):
    trials[trials.STUDYID == "FLEX"].to_csv(tmp_path / "flex.csv", sep=";", decimal=",", index=False)
    both = [tmp_path / "flex.csv", trials[trials.STUDYID == "FIXED"].drop(columns="REGION")]
    here = doseswitch.analyze(both, REQUEST, models="AGE")
    there = remote.analyze(both, REQUEST, models="AGE")
    assert here == there
    assert here.notes == there.notes
    assert here.table() == there.table()
    assert remote.analyze(dataset=there.request.dataset, request=here.request) == here
    assert remote.simulate(**SIMULATION).table("power") == doseswitch.simulate(SIMULATION).table("power")


def test_a_derived_dataset_is_made_again_on_the_service_from_the_bytes_that_were_read(remote, trials, tmp_path):
    trials[["USUBJID", "AGE"]].to_csv(tmp_path / "ages.csv", index=False)
    join = {"dataset": tmp_path / "ages.csv", "on": ["USUBJID"]}
    joined = doseswitch.derive(trials.drop(columns="AGE"), [{"join": join}], name="With ages")
    derived = doseswitch.derive(joined, [{"filter": "AGE < 60"}])
    (tmp_path / "ages.csv").unlink()
    there = remote.analyze(pickle.loads(pickle.dumps(derived)), REQUEST)
    assert there == doseswitch.analyze(derived, REQUEST)
    assert there.provenance.lineage == derived.lineage
    assert there.notes == derived.notes


def test_a_dataset_from_adam_is_made_again_on_the_service(remote):
    built = doseswitch.from_adam(ROOT / "examples/adam", parameter="SCORE", dose_changes="after_assessment")
    last_visit = doseswitch.derive(built, [{"filter": 'AVISIT == "Week 8"'}])
    fields = {"arm": request_with()["arm"] | {"column": "TRT01P"}, "models": "BASE", "missing": {"outcome": "drop"}}
    here = doseswitch.analyze(last_visit, REQUEST, **fields)
    there = remote.analyze(last_visit, REQUEST, **fields)
    assert here == there
    assert here.notes == there.notes
    assert len(there.provenance.lineage) == 8


@pytest.mark.parametrize(("last", "error"), [(b"", doseswitch.RefusalError), ("no such.csv", FileNotFoundError)])
def test_no_dataset_stays_behind_when_one_of_several_fails(remote, trials, last, error):
    first = doseswitch.derive(doseswitch.derive(trials, name="unused"), [{"filter": "AGE < 60"}], name="unused")
    with pytest.raises(error):
        remote.analyze([first, last], REQUEST)
    assert remote.http.get("/v1/datasets", params={"name": "unused"}).json()["items"] == []


def test_the_patients_are_the_same_on_both_ways_with_their_ids_intact(remote, trials):
    ids = ["007", "=A1", "'=A1", "'t Hooft", "-5", "1e5", "@x", 'a,"b"', "\N{FULLWIDTH EQUALS SIGN}1"]
    trials.loc[: len(ids) - 1, "USUBJID"] = ids
    here = doseswitch.analyze(trials, REQUEST, patient_id="USUBJID").patients()
    there = remote.analyze(trials, REQUEST, patient_id="USUBJID")
    assert here["patient_id"].to_pylist() == list(trials.USUBJID)
    assert here == there.patients()
    lines = list(csv.DictReader(io.StringIO(remote.http.get(f"/v1/analyses/{there.job_id}/patients").text)))
    assert list(lines[0]) == here.column_names
    assert [float(line["weight"]) if line["weight"] else None for line in lines] == here["weight"].to_pylist()


def test_warnings_name_patients_on_both_ways_and_no_report_does(remote, trials, tmp_path):
    trials["USUBJID"] = "ID-" + trials.USUBJID
    row = rows_of(trials, "Flexible dose")[0]
    trials.loc[row, "YBL"] = -999
    here = doseswitch.analyze(trials, REQUEST, patient_id="USUBJID")
    there = remote.analyze(trials, REQUEST, patient_id="USUBJID")
    assert here == there
    assert here.headline == remote.http.get(f"/v1/analyses/{there.job_id}").json()["headline"]
    assert [trials.USUBJID[row]] in here.table("warnings")["patients"].to_pylist()
    assert trials.USUBJID[row] in str(here)
    assert trials.USUBJID[row] in here._repr_html_()
    assert "ID-" not in here.save_report(tmp_path / "report.html").read_text()


def test_the_patients_can_be_fetched_after_the_client_is_closed_and_no_pickle_holds_its_key(service):
    with doseswitch.Client(service.url, "") as client:
        result = client.analyze(DATA, REQUEST)
    wanted = doseswitch.analyze(DATA, REQUEST).patients()
    assert copy.deepcopy(result).patients() == wanted
    client._key = "a-secret-key"
    pickled = pickle.dumps(result)
    assert b"a-secret-key" not in pickled
    assert pickle.loads(pickled).patients() == wanted


def test_progress_is_shown_when_asked_for(remote, capsys):
    for simulate in (doseswitch.simulate, remote.simulate):
        simulate(SIMULATION)
        assert capsys.readouterr().err == ""
        simulate(SIMULATION, progress=True)
        assert "% |" in capsys.readouterr().err


@contextmanager
def unreliable_proxy(service):
    """It passes every request on, but of each three answers it loses one and turns one into a 502."""
    calls = []

    class Handler(BaseHTTPRequestHandler):
        def pass_on(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            answer = service.client.request(self.command, self.path, content=body, headers=dict(self.headers))
            calls.append(self.command)
            if len(calls) % 3 != 1:
                self.send_response(502 if len(calls) % 3 else answer.status_code)
                self.end_headers()
                self.wfile.write(b"Bad gateway" if len(calls) % 3 else answer.content)

        do_GET = do_POST = pass_on  # noqa: N815

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", calls
        finally:
            server.shutdown()


def test_lost_answers_make_no_second_dataset_or_job(service):
    with unreliable_proxy(service) as (url, calls), doseswitch.Client(url, "") as client:
        result = client.analyze(DATA, request_with(name="retried"), {"name": "retried"})
    assert round(result.estimates["doubly_robust"].estimate, 3) == -5.032
    assert calls.count("POST") == 6
    listed = (service.client.get(f"/v1/{kind}", params={"name": "retried"}) for kind in ("datasets", "analyses"))
    assert [len(answer.json()["items"]) for answer in listed] == [1, 1]


def test_a_wrong_address_is_named_without_its_password():
    with pytest.raises(doseswitch.UnreachableError, match=r"Cannot reach http://127"):
        doseswitch.Client(f"http://me:secret@127.0.0.1:{free_port()}", patience=0).simulate(SIMULATION)


def shape(value):
    return {key: shape(part) for key, part in value.items()} if isinstance(value, dict) else type(value)


@pytest.mark.parametrize(
    ("request_", "flags", "code"),
    [
        (WITH_ADDONS, [], 0),
        (WITH_ADDONS, ["--json", "--option", "missing=-99"], 0),
        (request_with(source_outcome="COUNTRY"), ["--json"], 3),
        (request_with(source_outcome="CONTRY"), [], 3),
    ],
)
def test_the_command_says_the_same_with_no_service(service, tmp_path, request_, flags, code):
    (tmp_path / "request.json").write_text(json.dumps(request_))
    here, there = (
        command("analyze", DATA, tmp_path / "request.json", *flags, *url) for url in ([], ["--url", service.url])
    )
    assert here.returncode == code
    assert there.returncode == code
    assert here.stderr == there.stderr
    if "--json" not in flags:
        assert here.stdout == there.stdout
        return
    local_job = json.loads(here.stdout)
    remote_job = json.loads(there.stdout)
    assert shape(local_job) == shape(remote_job)
    for name in ("status", "headline", "result", "error"):
        assert local_job[name] == remote_job[name], name
