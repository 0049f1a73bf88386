"""Tokens from a real sign-in provider, and through a real proxy."""

import json
import time

import jwt
import pytest

from doseswitch import example
from doseswitch.api.auth import tokens
from tests.support.neighbours import Provider, bearer, example_locations, nginx
from tests.support.processes import eventually, problem, upload
from tests.support.sign_in import NEW, OLD, STRANGE, crafted, guarded_service, jwk, teach_key

SIMULATION = {"preset": {"setting": 1}, "replicates": 9}


@pytest.fixture(scope="module")
def guarded(postgres):
    with guarded_service(postgres) as running:
        yield running


def test_a_real_providers_tokens_hold_across_a_rotation_of_its_keys(guarded):
    def status(token):
        return guarded.client.get("/v1/datasets", headers=bearer(token)).status_code

    with Provider(guarded.port, [jwk(OLD, "old")]) as provider:
        first = provider.token("results data")
        assert eventually(lambda: status(first) == 200)
        guarded.client.headers.update(bearer(first))
        dataset = upload(guarded.client, example.data())["id"]
        problem(guarded.client.post("/v1/simulations", json=SIMULATION), 403, "forbidden")
        del guarded.client.headers["Authorization"]
        assert status(provider.token("results", resource="https://another.example")) == 401
        assert provider.fetches() == 1
    assert status(first) == 200
    with Provider(guarded.port, [jwk(NEW, "new"), jwk(OLD, "old")]) as provider:
        second = provider.token("results")
        assert jwt.get_unverified_header(second)["kid"] == "new"
        assert status(second) == 200
        assert status(first) == 200
        began = time.monotonic()
        assert {status(crafted(guarded.issuer, STRANGE, header={"kid": str(number)})) for number in range(20)} == {401}
        assert provider.fetches() <= 2 + (time.monotonic() - began) / tokens.REFETCH_SECONDS

    [entry] = map(json.loads, guarded.command("audit", "--project", "signed-in").stdout.splitlines())
    assert entry["subject"] == "dashboard"
    assert entry["key_id"] is None
    assert entry["target"] == dataset
    assert first.rpartition(".")[2] not in guarded.api.output()


def test_a_token_with_150_groups_passes_nginx_and_the_api(guarded, tmp_path):
    teach_key(guarded)
    groups = [f"CN=Clinical team {number},OU=Security groups,OU=Research,DC=corp,DC=example" for number in range(150)]
    token = crafted(guarded.issuer, groups=groups, scope=None, scp="results")
    assert len(token) > 14_000
    with nginx(tmp_path, example_locations(guarded.api.url)) as proxy:
        assert proxy.get("/doseswitch/v1/datasets", headers=bearer(token)).status_code == 200
