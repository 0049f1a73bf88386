"""Run a case of `tests/faults` through a service."""

import copy
import json

import pytest

from tests.support.processes import WAIT, upload


def lookup(tree, path):
    for key in path.split("."):
        tree = tree[int(key)] if isinstance(tree, list) else tree[key]
    return tree


def close_to(wanted):
    return {
        path: value if isinstance(value, str | None) else pytest.approx(value, rel=1e-6, abs=1e-9)
        for path, value in wanted.items()
    }


def _answers(client, case, folder):
    """The dataset, and the job if there is a request; or the first error."""
    answer = client.post("/v1/datasets", content=(folder / case["data"]).read_bytes())
    if answer.is_success and "steps" in case:
        steps = copy.deepcopy(case["steps"])
        for part in (step.get("join") or step.get("append") for step in steps):
            if part:
                part["dataset"] = upload(client, (folder / part["dataset"]).read_bytes())["id"]
        answer = client.post("/v1/datasets/derived", json={"from": answer.json()["id"], "steps": steps})
    dataset = answer.json()
    if answer.is_success and "request" in case:
        answer = client.post("/v1/analyses", json={"dataset": dataset["id"], **case["request"]}, headers=WAIT)
    body = answer.json()
    return dataset, body.get("result"), body if answer.is_error else body.get("error")


def check_case(client, path):
    case = json.loads(path.read_text())
    dataset, result, error = _answers(client, case, path.parent)
    if refusal := case.get("refusal"):
        assert error["code"] == refusal.get("code", error["code"])
        assert [word for word in refusal["mentions"] if word not in error["detail"]] == []
        assert [word for word in refusal.get("spares", []) if word in error["detail"]] == []
        return
    assert error is None, error
    profile = {"rows": dataset["rows"], **{column["name"]: column for column in dataset["columns"]}}
    for tree, wanted in ((profile, case.get("profile", {})), (result, case.get("expected", {}))):
        assert {path: lookup(tree, path) for path in wanted} == close_to(wanted)
    assert [word for word in case.get("notes", []) if word not in " ".join(dataset["notes"])] == []
    codes = {warning["code"] for warning in result["warnings"]} if result else set()
    assert {code: code in codes for code in case.get("warnings", {})} == case.get("warnings", {})
