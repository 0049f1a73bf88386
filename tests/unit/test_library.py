"""`doseswitch.analyze` with no service: what it imports, and the tables that it takes."""

import importlib
import io
import json
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import doseswitch
from tests.support.data import ROOT, data_path, figures, request_with, rows_of, to_csv
from tests.support.files import workbook
from tests.support.processes import doseswitch as command

DATA, REQUEST = data_path("two_trials.csv"), ROOT / "examples/analysis.json"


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


@pytest.mark.parametrize(("level", "head"), [(0.95, "95%"), (0.975, "97.5%"), (0.999, "99.9%")])
def test_the_printed_summary_names_the_level_of_its_intervals_exactly(trials, level, head):
    result = doseswitch.analyze(trials, json.loads(REQUEST.read_text()) | {"inference": {"level": level}})
    heading = next(line for line in str(result).splitlines() if line.startswith("Estimator"))
    assert f" {head} interval" in heading
