"""Sign-in providers differ in their claims, their addresses and their certificates."""

import asyncio
import json
import time

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from doseswitch.api.auth.tokens import Issuer
from doseswitch.errors import RefusalError, SetupError
from doseswitch.settings import load_settings
from tests.support.certificates import certificate
from tests.support.neighbours import AUDIENCE, Listener
from tests.support.processes import free_port

KEY = ec.generate_private_key(ec.SECP256R1())
DISCOVERY = "/.well-known/openid-configuration"


def publish(listener, path=DISCOVERY, **about):
    key = jwt.algorithms.ECAlgorithm.to_jwk(KEY.public_key(), as_dict=True) | {"kid": "known"}
    document = {"issuer": listener.url, "jwks_uri": f"{listener.url}/keys"} | about
    listener.answers[path] = lambda _: (200, {}, json.dumps(document).encode())
    listener.answers["/keys"] = lambda _: (200, {}, json.dumps({"keys": [key]}).encode())


@pytest.fixture(scope="module")
def provider():
    with Listener() as listener:
        publish(listener)
        yield listener


@pytest.fixture
def configure(monkeypatch):
    """Gives the issuer that these variables describe."""

    def configured(issuer, **variables):
        for name, value in {"OIDC_ISSUER": issuer, "OIDC_AUDIENCE": AUDIENCE, **variables}.items():
            monkeypatch.setenv(f"DOSESWITCH_{name}", str(value))
        return Issuer.from_settings(load_settings())

    return configured


def token(issuer, kid="known", **changes):
    claims = {"iss": issuer, "aud": AUDIENCE, "sub": "ada", "exp": time.time() + 600, "doseswitch_project": "p"}
    return jwt.PyJWS().encode(json.dumps(claims | changes).encode(), KEY, "ES256", {"kid": kid})


def identify(issuer, signed):
    return asyncio.run(issuer.identify(signed))


def status_of(issuer, signed):
    with pytest.raises(RefusalError) as refused:
        identify(issuer, signed)
    return refused.value.status


@pytest.mark.parametrize(
    ("claims", "scopes"),
    [
        ({"scp": "User.Read results submit"}, ("results", "submit")),
        ({"scp": ["openid", "results"]}, ("results",)),
        ({"roles": ["data", "results"]}, ("results", "data")),
        ({"scope": "openid", "scp": "results", "roles": ["submit"]}, ("results", "submit")),
        ({"roles": ["clinical data", {"data": True}, ["data"]], "scp": {"data": True}}, ()),
        ({"groups": ["data"]}, ()),
    ],
)
def test_scopes_come_from_three_claims_as_text_or_lists(provider, configure, caplog, claims, scopes):
    assert identify(configure(provider.url), token(provider.url, **claims)).scopes == scopes
    assert ("DOSESWITCH_OIDC_SCOPE_CLAIMS" in caplog.text) == (not scopes)


@pytest.mark.parametrize(
    "setting",
    [
        "realm_access.roles,https://app.example/rights",
        "realm_access.roles https://app.example/rights",
        '["realm_access.roles", "https://app.example/rights"]',
    ],
)
def test_named_claims_take_the_place_of_the_usual_ones(provider, configure, setting):
    claims = {"realm_access": {"roles": ["results"]}, "https://app.example/rights": "submit", "scope": "data"}
    issuer = configure(provider.url, OIDC_SCOPE_CLAIMS=setting)
    assert identify(issuer, token(provider.url, **claims)).scopes == ("results", "submit")


def test_the_project_may_come_from_another_claim(provider, configure):
    issuer = configure(provider.url, OIDC_PROJECT_CLAIM="extn.project")
    assert identify(issuer, token(provider.url, **{"extn.project": "oncology"})).project == "oncology"
    assert identify(issuer, token(provider.url, **{"extn.project": ["oncology"]})).project == "oncology"
    with pytest.raises(RefusalError, match=r"one project in the claim extn\.project"):
        identify(issuer, token(provider.url))


@pytest.mark.parametrize("field", ["issuer", "access_token_issuer"])
def test_with_a_discovery_url_the_issuer_is_only_a_name(provider, configure, field):
    name = "urn:example:issuer"
    publish(provider, "/tenant/configuration?appid=1", **{field: name})
    url = f"{provider.url}/tenant/configuration?appid=1"
    assert identify(configure(name, OIDC_DISCOVERY_URL=url), token(name)).subject == "ada"

    other = "urn:example:other"
    assert status_of(configure(other, OIDC_DISCOVERY_URL=url), token(other)) == 503


@pytest.mark.parametrize("kid", ["known", "unknown"])
@pytest.mark.parametrize(
    ("claims", "words"),
    [
        ({"iss": "https://sts.example/tenant/"}, "issuer 'https://sts.example/tenant/', and DOSESWITCH_OIDC_ISSUER"),
        ({"aud": "api://other"}, "audience 'api://other', and DOSESWITCH_OIDC_AUDIENCE"),
        ({"aud": ["a", "b"]}, "audience 'a', 'b', and"),
    ],
)
def test_the_log_names_a_refused_issuer_or_audience_but_no_token(provider, configure, caplog, kid, claims, words):
    refused = token(provider.url, kid, **claims)
    assert status_of(configure(provider.url), refused) == 401

    [line] = caplog.messages
    assert words in line
    assert not any(part in line for part in refused.split("."))


@pytest.mark.parametrize("claim", ["a\nb\x1b[2J\ud800" * 5000, ["é" * 5000] * 20, {"a": "b"}, [], 7])
def test_a_strangers_claim_is_logged_short_and_escaped(provider, configure, caplog, claim):
    assert status_of(configure(provider.url), token(provider.url, iss=claim, aud=claim)) == 401
    assert len(caplog.messages) == 2
    for line in caplog.messages:
        assert line.isascii()
        assert line.isprintable()
        assert len(line) < 800


def test_an_expired_token_does_not_blame_the_settings(provider, configure, caplog):
    assert status_of(configure(provider.url), token(provider.url, exp=1)) == 401
    assert caplog.messages == []


def test_the_log_says_that_the_provider_refuses_the_connection(configure, caplog):
    url = f"http://127.0.0.1:{free_port()}"
    assert status_of(configure(url), token(url)) == 503
    assert "connection refused" in caplog.text


def test_a_private_authority_is_trusted_beside_the_machines_own(configure, caplog, monkeypatch, tmp_path):
    usual = certificate(tmp_path, "usual")
    private = certificate(tmp_path, "private")
    monkeypatch.setenv("SSL_CERT_FILE", str(usual[0]))
    with Listener(usual) as public_provider, Listener(private) as private_provider:
        publish(public_provider)
        publish(private_provider)
        assert status_of(configure(private_provider.url), token(private_provider.url)) == 503
        assert "certificate is not trusted (self" in caplog.text
        assert "SSL_CERT_FILE is set" in caplog.text

        for url in (public_provider.url, private_provider.url):
            assert identify(configure(url, EXTRA_CA_FILE=private[0]), token(url)).subject == "ada"


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"OIDC_DISCOVERY_URL": "http://login.example/configuration"}, "DOSESWITCH_OIDC_DISCOVERY_URL.*https"),
        ({"OIDC_DISCOVERY_URL": "https://login.example", "OIDC_ISSUER": ""}, "DOSESWITCH_OIDC_ISSUER.*set it too"),
        ({"OIDC_SCOPE_CLAIMS": "[]"}, "DOSESWITCH_OIDC_SCOPE_CLAIMS.*name some"),
        ({"EXTRA_CA_FILE": __file__}, "DOSESWITCH_EXTRA_CA_FILE.*PEM"),
    ],
)
def test_a_wrong_setting_stops_the_start(configure, variables, words):
    with pytest.raises(SetupError, match=words):
        configure("https://login.example", **variables)
