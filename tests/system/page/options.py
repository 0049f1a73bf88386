"""Requests that, with those of tests/cases, use every field."""

from tests.support.data import request_with

_SEARCH = {
    "candidates": ["YBL", "ns(AGE, 3)"],
    "keep": ["YBL"],
    "alpha": 0.2,
    "interactions": {"order": 3, "direction": "forward", "alpha": 1e-7},
}
_FORMULAS = ["YBL", "YBL + AGE"]

# No service would run these as they stand, but the form must hold them.
RARE_OPTIONS = [
    request_with(
        outcome={"column": "responder", "family": "binomial", "event": True},
        switched={"column": "SWITCHFL", "yes": "y", "no": ["N", "U"]},
        **{name: {"stepwise": _SEARCH} for name in ("target_outcome", "source_outcome", "selection", "switching")},
        estimators=["regression", "doubly_robust"],
        inference={
            "level": 0.9,
            "variance": "sandwich",
            "cluster": "COUNTRY",
            "bootstrap": {"replicates": 50, "seed": 0, "method": "bayesian", "reselect": True},
        },
        missing={"outcome": "drop", "covariates": "drop"},
        describe=["REGION", "AGE"],
        verify=True,
        sensitivity={
            "models": {"target_outcome": _FORMULAS, "source_outcome": _FORMULAS, "selection": _FORMULAS},
            "tipping_point": {"shifts": [-1.5, 0, 1e21]},
            "placebo": {"arm": {"target": "Placebo", "source": 0}},
        },
    ),
    request_with(
        outcome={
            "column": "WEEKS",
            "family": "time_to_event",
            "horizon": 0.5,
            "measure": "risk",
            "censored": {"column": "EVENTS", "yes": [0, 2], "no": [1]},
        },
        target_outcome="CHG ~ AGE +\n  SEX ",
    ),
]


def schema_pointers(schemas, schema, pointer=""):
    """To every field of a schema of the spec. A list counts as one field."""
    if "$ref" in schema:
        return schema_pointers(schemas, schemas[schema["$ref"].split("/")[-1]], pointer)
    if schema.get("type") == "null":
        return set()
    parts = [(part, pointer) for part in schema.get("anyOf", []) + schema.get("oneOf", [])]
    parts += [(part, f"{pointer}/{name}") for name, part in schema.get("properties", {}).items()]
    return set().union(*(schema_pointers(schemas, *part) for part in parts)) if parts else {pointer}
