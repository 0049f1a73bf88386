"""A synthetic pair of trials, with the arm sizes of the paper's application, and a request for it."""

import json
from importlib.resources import files
from typing import Any

DATASET_ID = "example"
FILE_NAME = "two_trials.csv"


def data() -> bytes:
    """The bundled synthetic trials, as a CSV file's bytes."""
    return files(__name__).joinpath(FILE_NAME).read_bytes()


def request() -> dict[str, Any]:
    """A request that analyses them."""
    return dict(json.loads(files(__name__).joinpath("request.json").read_bytes()))
