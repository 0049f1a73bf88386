"""A second shared service, for the tests that need keys. The first has none, so that anyone may call it."""

from types import SimpleNamespace

import httpx2
import pytest

from doseswitch import example
from tests.support.data import request_with
from tests.support.deployment import Deployment
from tests.support.neighbours import DASHBOARD, bearer
from tests.support.processes import WAIT, upload


@pytest.fixture(scope="session")
def keyed(postgres):
    """Project `default` owns a dataset and two jobs from before the first key."""
    with Deployment(postgres, DOSESWITCH_CORS_ORIGINS=DASHBOARD) as service:
        ids = {"datasets": upload(service.client, example.data())["id"]}
        bodies = {
            "analyses": request_with(dataset=ids["datasets"]),
            "simulations": {"preset": {"setting": 1}, "replicates": 9},
        }
        for kind, body in bodies.items():
            answer = service.client.post(f"/v1/{kind}", json=body, headers=WAIT | {"Idempotency-Key": kind})
            ids[kind] = answer.json()["id"]

        def new_key(project, *flags):
            return service.manage("keys", "create", "--project", project, *flags).removesuffix("\n")

        def caller(project, *flags):
            headers = bearer(new_key(project, *flags))
            return httpx2.Client(base_url=service.url, trust_env=False, timeout=90, headers=headers)

        with caller("default") as owner, caller("default", "--read-only") as reader, caller("other") as stranger:
            yield SimpleNamespace(
                service=service, ids=ids, owner=owner, reader=reader, stranger=stranger, new_key=new_key, caller=caller
            )
