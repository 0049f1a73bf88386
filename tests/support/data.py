"""Test data, and a way to analyse a frame with no server."""

import json
import os
from functools import lru_cache
from pathlib import Path

import pandas as pd
import pytest

from doseswitch import example
from doseswitch.analysis.request import AnalysisRequest, Models
from doseswitch.analysis.run import Analysis, analyse
from doseswitch.errors import RefusalError
from doseswitch.tables.reading import read_table

ROOT = Path(__file__).parents[2]
CASES = {path.stem: json.loads(path.read_text()) for path in sorted((ROOT / "tests/cases").glob("*.json"))}


def data_path(name):
    return ROOT / ("service/doseswitch/example" if name == example.FILE_NAME else "tests/cases") / name


def public_path(name):
    folder = os.environ.get("DOSESWITCH_PUBLIC_DATA")
    if not folder:
        pytest.skip("DOSESWITCH_PUBLIC_DATA is not set")
    return Path(folder) / name


def read_frame(name):
    return pd.read_csv(data_path(name), keep_default_na=False, na_values=[""], dtype={"USUBJID": str})


def to_csv(frame):
    return frame.to_csv(index=False).encode()


def request_with(**changes):
    """The example request. A working model's name is a keyword too, and None removes a field."""
    request = example.request()
    for key, value in changes.items():
        place = request["models"] if key in Models.model_fields else request
        place[key] = value
        if value is None:
            del place[key]
    return request


@lru_cache(maxsize=32)
def _table_of(content):
    """Reading a small file costs as much as analysing it, and many tests analyse the same one."""
    return read_table(content)[0]


def _inputs(frame, request):
    return AnalysisRequest(**{"dataset": "test", **request}), _table_of(to_csv(frame)), ""


def run(frame, request=None, **changes):
    return analyse(*_inputs(frame, request or request_with(**changes)))


def fitted(frame, request):
    """The fits alone, with nothing described."""
    return Analysis(*_inputs(frame, request)).fits


def refused(frame, request=None, **changes):
    with pytest.raises(RefusalError) as caught:
        run(frame, request, **changes)
    return caught.value.details()


def figures(result):
    """Every estimate and standard error, flat, for comparing two results."""
    return {
        f"{estimator}.{name}": value
        for estimator, estimate in result.estimates.items()
        for name, value in {"estimate": estimate.estimate, **estimate.std_errors.model_dump(exclude_none=True)}.items()
    }


def warnings(result):
    return {warning.code: warning.message for warning in result.warnings}


def rows_of(frame, arm, number=None):
    return frame.index[arm == frame.ARM][:number]


def nulls_without_reason(value, path=""):
    if isinstance(value, list):
        return [found for item in value for found in nulls_without_reason(item, path)]
    if not isinstance(value, dict):
        return []
    reasons = value.get("absent", {})
    found = [f"{path}/{key}" for key, item in value.items() if item is None and not reasons.get(key)]
    found += [place for key, item in value.items() for place in nulls_without_reason(item, f"{path}/{key}")]
    return [place for place in found if place.removeprefix(f"{path}/").replace("/", ".") not in reasons]


# An analysis with a bootstrap and several add-ons, for a table that is sent with it.
WITH_ADDONS = request_with(
    dataset=None,
    inference={"bootstrap": {"replicates": 600, "seed": 1}},
    sensitivity={"models": {"source_outcome": ["YBL", "COUNTRY"]}, "tipping_point": {}, "placebo": {"arm": "Placebo"}},
)
