"""A service behind a sign-in provider, and tokens for it."""

import json
import time
from contextlib import contextmanager
from types import SimpleNamespace

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

from doseswitch.store.database import create_engine
from doseswitch.store.schema import migrate
from tests.support.neighbours import AUDIENCE, Listener, bearer, new_key
from tests.support.processes import Running, doseswitch, eventually, free_port

OLD = rsa.generate_private_key(65537, 2048)
NEW = rsa.generate_private_key(65537, 2048)
STRANGE = rsa.generate_private_key(65537, 2048)


def jwk(key, name):
    """The key as a provider publishes it, under this name."""
    kind = jwt.algorithms.ECAlgorithm if hasattr(key, "curve") else jwt.algorithms.RSAAlgorithm
    return {field: value for field, value in kind.to_jwk(key, as_dict=True).items() if field != "key_ops"} | {
        "kid": name
    }


def crafted(issuer, key=OLD, algorithm="RS256", header=None, **changes):
    """A valid token, but for the changes. None leaves a claim out."""
    claims = {"iss": issuer, "aud": AUDIENCE, "sub": "ada", "exp": time.time() + 600}
    claims |= {"doseswitch_project": "signed-in", "scope": "openid results submit data"} | changes
    claims = {name: value for name, value in claims.items() if value is not None}
    return jwt.encode(claims, key, algorithm, {"kid": "old"} if header is None else header)


@contextmanager
def guarded_service(postgres):
    """An API and a worker that take tokens from a provider on `port`, which is not up yet."""
    url = postgres.new_database()
    migrate(url)
    engine = create_engine(url)
    port = free_port()
    issuer = f"http://127.0.0.1:{port}"
    database = {"DOSESWITCH_DATABASE_URL": url}
    signing_in = {"DOSESWITCH_OIDC_ISSUER": issuer, "DOSESWITCH_OIDC_AUDIENCE": AUDIENCE}
    signing_in["DOSESWITCH_OIDC_SCOPE_CLAIMS"] = "scope,scp,rights"
    with Running("api", "--port", 0, **database, **signing_in) as api, Running("worker", **database) as worker:
        yield SimpleNamespace(
            api=api,
            client=api.client,
            worker=worker,
            port=port,
            issuer=issuer,
            before_any_key=api.client.get("/v1/datasets"),
            key=lambda **options: bearer(new_key(engine, "scoped", **options)),
            command=lambda *arguments: doseswitch(*arguments, **database),
        )
    engine.dispose()


def teach_key(guarded):
    """Have the service cache the key `old`, from a stand-in for its provider."""

    def works():
        return guarded.client.get("/v1/datasets", headers=bearer(crafted(guarded.issuer))).status_code == 200

    documents = {
        "/.well-known/openid-configuration": {"issuer": guarded.issuer, "jwks_uri": f"{guarded.issuer}/keys"},
        "/keys": {"keys": [jwk(OLD.public_key(), "old")]},
    }
    with Listener(port=guarded.port) as provider:
        for path in documents:
            provider.answers[path] = lambda request: (200, {}, json.dumps(documents[request.path]).encode())
        eventually(works)
