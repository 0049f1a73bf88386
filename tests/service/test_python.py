"""`doseswitch.analyze`, `simulate` and `Client`, and the command that needs no service."""

import importlib
import io
import json
import pickle
import signal
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import doseswitch
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.whole import AnalysisResult
from tests.support.browser import quiet_page
from tests.support.data import CASES, ROOT, data_path, figures, request_with, rows_of, to_csv
from tests.support.files import workbook
from tests.support.processes import Running, eventually, free_port
from tests.support.processes import doseswitch as command

DATA, REQUEST = data_path("two_trials.csv"), ROOT / "examples/analysis.json"
EVERYTHING = request_with(
    dataset=None,
    inference={"bootstrap": {"replicates": 600, "seed": 1}},
    sensitivity={"models": {"source_outcome": ["YBL", "COUNTRY"]}, "tipping_point": {}, "placebo": {"arm": "Placebo"}},
)
SIMULATION = {"preset": {"setting": 2, "arm_size": [100, 60]}, "replicates": 30, "seed": 1}


@pytest.fixture
def remote(service):
    with doseswitch.Client(service.url, "") as client:
        yield client


def python(program):
    run = command("-c", program, command=[sys.executable])
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def test_the_import_loads_nothing_and_an_analysis_no_server():
    loaded = "print(*sorted({name.split('.')[0] for name in sys.modules}))"
    assert {"numpy", "pydantic", "pyarrow"}.isdisjoint(python(f"import sys, doseswitch; {loaded}"))
    modules = python(f"import sys, doseswitch; doseswitch.analyze({str(DATA)!r}, {str(REQUEST)!r}); {loaded}")
    assert {"fastapi", "sqlalchemy", "psycopg", "httpx2"} & set(modules) == set()
    assert "scipy" in modules


@pytest.mark.parametrize(
    "name",
    [
        "analysis.run.analyse",
        "analysis.request.AnalysisRequest",
        "analysis.request.Outcome",
        "analysis.request.StepwiseOptions",
        "analysis.request.PlaceboArms",
        "analysis.result.whole.AnalysisResult",
        "simulation.run.simulate",
        "simulation.request.SimulationRequest",
        "tables.reading.read_table",
        "tables.options.ReadOptions",
        "formulas.columns.Table",
        "formulas.columns.Column",
        "errors.RefusalError",
    ],
)
def test_a_released_import_still_works(name):
    module, _, attribute = f"doseswitch.{name}".rpartition(".")
    assert getattr(importlib.import_module(module), attribute).__name__ == attribute


def test_the_same_result_here_and_from_a_service(remote):
    here, there = doseswitch.analyze(DATA, EVERYTHING), remote.analyze(DATA, EVERYTHING)
    assert isinstance(here, AnalysisResult)
    assert here == there
    assert str(here) == str(there)
    assert here.notes == there.notes
    assert here.model_dump(mode="json") == remote.http.get(f"/v1/analyses/{there.job_id}").json()["result"]
    assert remote.analyze(None, there.request) == pickle.loads(pickle.dumps(here))
    assert doseswitch.simulate(SIMULATION) == remote.simulate(SIMULATION)


def as_polars(frame):
    return pl.from_pandas(frame).with_columns(pl.col("SEX").cast(pl.Categorical))


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("USUBJID"),
        lambda frame: frame.set_index("USUBJID", drop=False).sample(frac=1, random_state=0),
        lambda frame: frame.convert_dtypes().astype({"ARM": "category"}),
        lambda frame: frame.astype(object),
        lambda frame: pd.concat([frame, pd.Series([1, "a"], name=7), pd.Series([{}], name=7)], axis=1),
        as_polars,
        pa.table,
        lambda frame: pa.table(frame).to_reader(),
        lambda frame: frame.astype({"AGE": "Sparse[int]"}),
        lambda frame: frame.assign(CHG=pd.to_timedelta(frame.CHG, unit="D")),
        to_csv,
        lambda frame: io.StringIO(frame.to_csv()),
        lambda frame: workbook(
            Data=[list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
        ),
    ],
)
def test_every_kind_of_table_gives_the_files_result(trials, convert):
    assert figures(doseswitch.analyze(convert(trials), REQUEST)) == pytest.approx(
        figures(doseswitch.analyze(str(DATA), str(REQUEST))), rel=1e-9
    )


@pytest.mark.parametrize(
    "as_categories",
    [
        lambda band: band.astype("category"),
        lambda band: (band / 4).astype("category"),
        lambda band: pd.cut(band, [-1, 0, 1, 2]),
    ],
)
def test_a_frames_categories_enter_as_a_factor(trials, as_categories):
    trials["BAND"] = trials.index % 3
    wanted = doseswitch.analyze(trials, request_with(source_outcome="factor(BAND)"))
    found = doseswitch.analyze(trials.assign(BAND=as_categories(trials.BAND)), request_with(source_outcome="BAND"))
    assert figures(found) == pytest.approx(figures(wanted), rel=1e-9)


def test_text_among_a_frames_numbers_is_refused_and_never_quoted(trials):
    trials = trials.astype({"YBL": object})
    trials.loc[row := rows_of(trials, "Flexible dose")[0], "YBL"] = "Mrs Smith"
    with pytest.raises(doseswitch.RefusalError) as caught:
        doseswitch.analyze(trials, REQUEST)
    assert caught.value.code == "not_numeric"
    assert f"row {row + 1}" in caught.value.detail
    assert "Smith" not in str(caught.value)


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


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        (pl.LazyFrame({"a": [1]}), TypeError, "LazyFrame.*collected"),
        ({"a": pd.Series([1])}, TypeError, "is a dict"),
        ("ID,CHG\nSmith,1\n", TypeError, "^The data is text, where a path is expected[^S]*$"),
        (pl.DataFrame({"a": pl.Series([1], dtype=pl.Object)}), doseswitch.RefusalError, "a holds Python objects"),
    ],
)
def test_what_is_no_table_is_named(data, error, words):
    with pytest.raises(error, match=words):
        doseswitch.analyze(data, REQUEST)


def test_whole_numbers_beside_a_missing_code_stay_numbers(trials):
    trials["BAND"] = [".", *(trials.index[1:] % 5)]
    request = request_with(source_outcome="BAND", missing={"covariates": "drop"})
    assert figures(doseswitch.analyze(trials, request)) == figures(doseswitch.analyze(to_csv(trials), request))


def test_the_command_keeps_to_the_time_limit(tmp_path):
    (tmp_path / "long.json").write_text(json.dumps(request_with(inference={"bootstrap": {"replicates": 10**6}})))
    run = command("analyze", DATA, tmp_path / "long.json", "--url", "", DOSESWITCH_MAX_JOB_SECONDS="1")
    assert run.returncode == 3
    assert "time_limit" in run.stderr


def test_a_result_prints_shows_and_saves_itself(trials, tmp_path):
    label = "<img src=x onerror=alert(1)>"
    request = EVERYTHING | {"arm": EVERYTHING["arm"] | {"source": label}}
    analysed = doseswitch.analyze(
        trials.replace(EVERYTHING["arm"]["source"], label), AnalysisRequest(dataset="", **request)
    )
    simulated = doseswitch.simulate(SIMULATION)
    assert "doubly_robust       -5.032" in repr(analysed)
    assert "at 60 an arm" in repr(simulated)
    with quiet_page() as page:
        for result, words in ((analysed, [label, "−5.03", "Anchored effect", "BCa"]), (simulated, ["Coverage"])):
            page.set_content(result._repr_html_())
            assert [word for word in words if word not in page.inner_text("body")] == []
            assert page.locator("img, style, script").count() == 0
            assert "<svg" in result.save_report(tmp_path / "report.html").read_text()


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


def test_ctrl_c_cancels_the_job(service):
    request = {"preset": {"setting": 1}, "replicates": 10**6, "name": "interrupted"}
    # A shell's background job would otherwise ignore the signal.
    program = "import doseswitch, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    program += f"doseswitch.Client({service.url!r}).simulate({request})"

    def jobs():
        return service.client.get("/v1/simulations", params={"name": "interrupted"}).json()["items"]

    caller = Running("-c", program, command=[sys.executable])
    eventually(lambda: any(job["progress"] for job in jobs()))
    caller.stop(signal.SIGINT)
    assert [job["status"] for job in jobs()] == ["cancelled"]


def shape(value):
    return {key: shape(own) for key, own in value.items()} if isinstance(value, dict) else type(value)


@pytest.mark.parametrize(
    ("request_", "flags", "code"),
    [
        (EVERYTHING, [], 0),
        (EVERYTHING, ["--json", "--option", "missing=-99"], 0),
        (request_with(source_outcome="COUNTRY"), ["--json"], 3),
        (request_with(source_outcome="CONTRY"), [], 3),
    ],
)
def test_the_command_says_the_same_with_no_service(service, tmp_path, request_, flags, code):
    (tmp_path / "request.json").write_text(json.dumps(request_))
    here, there = (
        command("analyze", DATA, tmp_path / "request.json", *flags, *url) for url in ([], ["--url", service.url])
    )
    assert (here.returncode, here.stderr) == (there.returncode, there.stderr) == (code, there.stderr)
    if "--json" not in flags:
        assert here.stdout == there.stdout
        return
    own, theirs = json.loads(here.stdout), json.loads(there.stdout)
    assert shape(own) == shape(theirs)
    assert [own[name] for name in ("status", "result", "error")] == [
        theirs[name] for name in ("status", "result", "error")
    ]


@pytest.mark.parametrize(("level", "head"), [(0.95, "95%"), (0.975, "97.5%"), (0.999, "99.9%")])
def test_the_printed_summary_names_the_level_of_its_intervals_exactly(trials, level, head):
    result = doseswitch.analyze(trials, json.loads(REQUEST.read_text()) | {"inference": {"level": level}})
    heading = next(line for line in str(result).splitlines() if line.startswith("Estimator"))
    assert f" {head} interval" in heading
