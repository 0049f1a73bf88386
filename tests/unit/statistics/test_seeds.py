"""A request and a seed keep giving the same numbers. Those expected were computed by the first release."""

import json

import pytest

import doseswitch
from doseswitch import example
from tests.support.cases import lookup
from tests.support.data import ROOT

SEEDED = json.loads((ROOT / "tests/stored/seeded.json").read_text())


@pytest.mark.parametrize("name", SEEDED)
def test_a_seed_gives_the_first_releases_digits(name):
    request, expected = SEEDED[name]["request"], SEEDED[name]["expected"]
    result = doseswitch.analyze(example.data(), request) if "outcome" in request else doseswitch.simulate(request)
    # The last digits depend on the processor.
    assert {path: lookup(result.model_dump(), path) for path in expected} == pytest.approx(expected, rel=1e-10)
