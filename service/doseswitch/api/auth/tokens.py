"""Bearer tokens from the company's OpenID Connect provider. Imported only where an issuer is set."""

import asyncio
import json
import logging
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import httpx2
import jwt

from doseswitch.addresses import is_loopback, is_private, web_address
from doseswitch.errors import RefusalError, refusal
from doseswitch.outbound import tls_context, why_unreachable
from doseswitch.projects import NAME_RULE, is_project_name
from doseswitch.scopes import SCOPES, Scope
from doseswitch.settings import PROJECT_CLAIM, SCOPE_CLAIMS, Settings
from doseswitch.store.audit import Caller

# With a symmetric one, whoever can read the provider's keys could sign.
ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA")
# The keys are fetched again when they are no longer fresh, and outlast an outage for as long as they are usable.
FRESH_SECONDS = 300
USABLE_SECONDS = 3600
# Anyone can send a token with an unknown key id, so those must not set the pace of our requests.
REFETCH_SECONDS = 5
RETRY_SECONDS = 2
_FETCH_SECONDS = 5
_MOST_BYTES = 2**20
# For a provider whose clock is ahead. Expiry gets no such grace.
_SKEW_SECONDS = 60
# Of a claim that is logged. Anyone can write one.
_LOGGED_CHARACTERS = 200
_LOGGED_AUDIENCES = 3

_FAULTS: dict[type[Exception], str] = {
    jwt.ExpiredSignatureError: "has expired",
    jwt.ImmatureSignatureError: "is not valid yet",
    jwt.InvalidIssuerError: "is from another issuer",
    jwt.InvalidAudienceError: "is for another audience",
    jwt.MissingRequiredClaimError: "lacks one of the claims iss, aud, exp and sub",
    jwt.InvalidSignatureError: "has a wrong signature",
}

Json = dict[str, Any]
logger = logging.getLogger(__name__)


class _BadAnswerError(Exception):
    """Of the provider. Its text is ours."""


class Issuer:
    """The provider whose tokens are accepted, and its public keys."""

    def __init__(
        self,
        url: str,
        audience: str,
        *,
        discovery_url: str | None = None,
        project_claim: str = PROJECT_CLAIM,
        scope_claims: Sequence[str] = SCOPE_CLAIMS,
        extra_ca_file: Path | None = None,
    ) -> None:
        self._url = url
        self._audience = audience
        self._discovery_url = discovery_url or f"{url.removesuffix('/')}/.well-known/openid-configuration"
        self._project_claim = project_claim
        self._scope_claims = scope_claims
        self._extra_ca_file = extra_ca_file
        self._keys = list[Json]()
        self._fetching = asyncio.Lock()
        self._fetched_at = self._failed_at = self._missed_at = -math.inf

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        """The settings must name an issuer."""
        assert settings.oidc_issuer is not None
        assert settings.oidc_audience is not None
        return cls(
            settings.oidc_issuer,
            settings.oidc_audience,
            discovery_url=settings.oidc_discovery_url,
            project_claim=settings.oidc_project_claim,
            scope_claims=settings.oidc_scope_claims,
            extra_ca_file=settings.extra_ca_file,
        )

    async def identify(self, token: str) -> Caller:
        """Whom a valid token stands for. Any other is refused, with its fault."""
        try:
            claims = await self._verified_claims(token)
        except RefusalError:
            self._log_if_foreign(token)
            raise
        return self._caller(claims)

    async def _verified_claims(self, token: str) -> Json:
        try:
            header = jwt.get_unverified_header(token)
            if header.get("alg") not in ALGORITHMS:
                raise _invalid(f"is not signed with one of {', '.join(ALGORITHMS)}")
            return self._verify(token, header["alg"], await self._keys_for(header))
        except (jwt.PyJWTError, RecursionError) as error:
            raise _invalid(_FAULTS.get(type(error), "is malformed")) from None

    def _log_if_foreign(self, token: str) -> None:
        """Whatever the token was refused for: another issuer's has an unknown key, which is noticed first."""
        try:
            claims = jwt.decode(token, options={"verify_signature": False})
        except (jwt.PyJWTError, RecursionError):
            return
        if claims.get("iss") != self._url:
            logger.warning(
                "A token was refused. It claims the issuer %s, and DOSESWITCH_OIDC_ISSUER is %r.",
                _for_log(claims.get("iss")),
                self._url,
            )
        audiences = claims["aud"] if isinstance(claims.get("aud"), list) else [claims.get("aud")]
        if self._audience not in audiences:
            logger.warning(
                "A token was refused. It claims the audience %s, and DOSESWITCH_OIDC_AUDIENCE is %r.",
                ", ".join(map(_for_log, audiences[:_LOGGED_AUDIENCES] or [None])),
                self._audience,
            )

    def _caller(self, claims: Json) -> Caller:
        seconds_left = min(int(claims["exp"]), 2**53) - time.time()
        if seconds_left <= 0:
            raise _invalid(_FAULTS[jwt.ExpiredSignatureError])
        if not (claims["sub"] and claims["sub"].isprintable()):
            raise _invalid("has no readable subject")
        return Caller(
            self._project(claims),
            scopes=self._scopes(claims),
            subject=claims["sub"],
            valid_until=time.monotonic() + seconds_left,
        )

    def _project(self, claims: Json) -> str:
        project = _claim(claims, self._project_claim)
        # Some providers send every attribute of a user as a list.
        if isinstance(project, list) and len(project) == 1:
            project = project[0]
        if not is_project_name(project):
            detail = f"The token must name one project in the claim {self._project_claim}. {NAME_RULE}"
            raise refusal("forbidden", detail)
        return str(project)

    def _scopes(self, claims: Json) -> tuple[Scope, ...]:
        named = list[object]()
        for name in self._scope_claims:
            given = _claim(claims, name)
            if isinstance(given, str):
                named += given.split()
            elif isinstance(given, list):
                named += given  # whole, or the role "clinical data" would open patients' rows
        scopes = tuple(scope for scope in SCOPES if scope in named)
        if not scopes:
            logger.warning(
                "A valid token has none of the scopes %s in the claims %s. DOSESWITCH_OIDC_SCOPE_CLAIMS names those.",
                ", ".join(SCOPES),
                ", ".join(self._scope_claims),
            )
        return scopes

    def _verify(self, token: str, algorithm: str, keys: list[Json]) -> Json:
        *others, last = keys
        try:
            return jwt.decode(
                token,
                jwt.PyJWK(last, algorithm),
                [algorithm],
                {"require": ["iss", "aud", "exp", "sub"], "enforce_minimum_key_length": True},
                audience=self._audience,
                issuer=self._url,
                leeway=_SKEW_SECONDS,
            )
        except (jwt.InvalidSignatureError, jwt.InvalidKeyError):
            if others:  # a token need not name its key
                return self._verify(token, algorithm, others)
            raise jwt.InvalidSignatureError from None

    async def _keys_for(self, header: Json) -> list[Json]:
        asked_at = time.monotonic()
        age = asked_at - self._fetched_at
        is_known = bool(self._matching(header))
        can_do_without = is_known and age < USABLE_SECONDS
        if not (can_do_without and (age < FRESH_SECONDS or self._fetching.locked())):
            async with self._fetching:
                await self._refresh(asked_at)
        keys = self._matching(header)
        if keys:
            if time.monotonic() - self._fetched_at < USABLE_SECONDS:
                return keys
        elif self._fetched_at > self._failed_at:
            raise _invalid("is signed with a key that the issuer does not publish")
        raise refusal("issuer_unavailable", "The sign-in provider's keys cannot be fetched. Try again shortly.")

    def _matching(self, header: Json) -> list[Json]:
        return [
            key
            for key in self._keys
            if header.get("kid") in (None, key.get("kid")) and key.get("alg") in (None, header["alg"])
        ]

    async def _refresh(self, asked_at: float) -> None:
        now = time.monotonic()
        if self._fetched_at >= asked_at or now - self._failed_at < RETRY_SECONDS:
            return
        if now - self._fetched_at < FRESH_SECONDS and self._fetched_at > self._failed_at:
            if now - self._missed_at < REFETCH_SECONDS:
                return
            self._missed_at = now
        try:
            async with asyncio.timeout(_FETCH_SECONDS):
                self._keys = await self._fetch_keys()
            self._fetched_at = time.monotonic()
        except (httpx2.HTTPError, httpx2.InvalidURL, OSError, ValueError, _BadAnswerError) as error:
            self._failed_at = time.monotonic()
            cause = error if isinstance(error, _BadAnswerError) else why_unreachable(error)
            logger.warning("The keys of DOSESWITCH_OIDC_ISSUER cannot be fetched: %s", cause)

    async def _fetch_keys(self) -> list[Json]:
        # A provider in the cloud may be reachable only through the company's proxy.
        may_use_proxy = not is_loopback(web_address(self._discovery_url).host)
        async with httpx2.AsyncClient(verify=tls_context(self._extra_ca_file), trust_env=may_use_proxy) as client:
            about = await _get(client, self._discovery_url)
            # AD FS gives its access tokens an issuer of their own.
            if self._url not in (about.get("issuer"), about.get("access_token_issuer")):
                raise _BadAnswerError(f"the provider calls itself {about.get('issuer')!r:.200}. Set exactly that.")
            keys_url = str(about.get("jwks_uri"))
            if not is_private(web_address(keys_url)):
                raise _BadAnswerError("its jwks_uri is not https")
            keys = (await _get(client, keys_url)).get("keys")
        if not (isinstance(keys, list) and all(isinstance(key, dict) for key in keys)):
            raise _BadAnswerError("its jwks_uri holds no set of keys")
        return [key for key in keys if key.get("use", "sig") == "sig" and "d" not in key]


async def _get(client: httpx2.AsyncClient, url: str) -> Json:
    body = bytearray()
    async with client.stream("GET", url) as answer:
        if answer.status_code != httpx2.codes.OK:
            raise _BadAnswerError(f"it answers HTTP {answer.status_code}")
        async for block in answer.aiter_bytes():
            body += block
            if len(body) > _MOST_BYTES:
                raise _BadAnswerError("its answer is too long")
    try:
        document = json.loads(body)
    except ValueError:
        document = None
    if not isinstance(document, dict):
        raise _BadAnswerError("its answer is no JSON object")
    return document


def _claim(claims: Json, name: str) -> object:
    """The claim of exactly this name. Failing that, dots lead into objects, as in `realm_access.roles`."""
    if name in claims:
        return claims[name]
    outer, _, inner = name.partition(".")
    return _claim(claims[outer], inner) if isinstance(claims.get(outer), dict) else None


def _for_log(claim: object) -> str:
    """A stranger's text: quoted, escaped and cut short, so that it cannot pass for our own words."""
    if not isinstance(claim, str):
        return "(none)"
    return ascii(claim[:_LOGGED_CHARACTERS])[: _LOGGED_CHARACTERS + 2]


def _invalid(fault: str) -> RefusalError:
    return refusal("unauthorized", f"The token {fault}. Get a new one for this service from the sign-in provider.")
