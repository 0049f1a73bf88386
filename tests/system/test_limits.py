"""Refusals come before memory is spent, and no request gets a 500."""

import gzip
import io
import subprocess
import sys
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from doseswitch import example
from tests.support.data import request_with
from tests.support.processes import WAIT, Serve, environment, need, problem, upload

MB = 2**20


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """With the default limits, and under 1 GB for each process."""
    command = [need("prlimit"), f"--data={1000 * MB}", sys.executable, "-m", "doseswitch"]
    with Serve(tmp_path_factory.mktemp("capped"), command=command) as running:
        yield running


def zip_bomb():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.infolist()[0].file_size = 2000 * MB
    return buffer.getvalue()


def sparse_parquet():
    column = pa.nulls(1_000_000, pa.float64())
    pq.write_table(pa.table({f"c{place}": column for place in range(150)}), buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: (b"1" * MB for _ in range(257)), "268435456 bytes"),
        (lambda: gzip.compress(b"1" * 50 * MB, 1) * 21, "Unpacked"),
        (zip_bomb, "Unpacked"),
        (lambda: b"a\n" + b"1\n" * 2_000_001, "2000000 rows"),
        (lambda: "\n".join([",".join(f"c{place}" for place in range(2001))] * 2), "2000 columns"),
        (sparse_parquet, "cells"),
    ],
    ids=["chunked", "gzip", "xlsx", "rows", "columns", "cells"],
)
def test_an_upload_past_a_limit(capped, content, words):
    assert words in problem(capped.client.post("/v1/datasets", content=content()), 413, "too_large")["detail"]
    assert capped.child("api").memory_info().rss < 400 * MB


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"selection": "AGE + " * 1000 + "SEX"}, "invalid_formula"),
        ({"selection": f"({' + '.join(f'I(AGE > {age})' for age in range(40))})^10"}, "invalid_formula"),
        ({"selection": "bs(AGE, 30) * bs(YBL, 30) * bs(HEIGHTBL, 30)"}, "too_large"),
        ({"sensitivity": {"models": dict.fromkeys(["target_outcome", "source_outcome"], ["1"] * 5000)}}, "too_large"),
    ],
)
def test_a_request_past_a_limit(capped, changes, code):
    problem(capped.client.post("/v1/analyses", json=request_with(**changes)), 422, code)


def test_a_design_matrix_past_its_limit_and_an_ordinary_job_after_all_that(capped, trials):
    dataset = upload(capped.client, trials.loc[trials.index.repeat(400)].to_csv())["id"]
    wide = request_with(dataset=dataset, selection="bs(AGE, 22):bs(YBL, 22)")
    assert "100000000 cells" in problem(capped.client.post("/v1/analyses", json=wide), 422, "too_large")["detail"]
    assert capped.client.post("/v1/analyses", json=example.request(), headers=WAIT).json()["status"] == "succeeded"


def test_schemathesis_finds_no_fault(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with Serve(tmp_path / "data", DOSESWITCH_MAX_REPLICATE_ROWS="3000000") as service:
        options = ["--seed=1", "--max-examples=6", f"--checks={checks}", "--phases=examples,fuzzing,stateful"]
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json", *options]
        run = subprocess.run(command, cwd=tmp_path, env=environment(no_proxy="*"), capture_output=True, text=True)
        assert run.returncode == 0, run.stdout
        assert '"ERROR"' not in service.output()
