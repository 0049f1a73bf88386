"""Bearer tokens from the company's OpenID Connect provider. Imported only where an issuer is set."""

import asyncio
import json
import logging
import math
import time
from typing import Any

import httpx2
import jwt

from doseswitch.addresses import is_loopback, is_private, web_address
from doseswitch.errors import RefusalError, refusal
from doseswitch.projects import NAME_RULE, is_project_name
from doseswitch.scopes import SCOPES
from doseswitch.store.audit import Caller

PROJECT_CLAIM = "doseswitch_project"
# With a symmetric one, whoever can read the provider's keys could sign.
ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA")
# The keys are fetched again when they are no longer fresh, and outlast an outage for as long as they are usable.
FRESH_SECONDS, USABLE_SECONDS = 300, 3600
# Anyone can send a token with an unknown key id, so those must not set the pace of our requests.
REFETCH_SECONDS = 5
RETRY_SECONDS = 2
_FETCH_SECONDS, _MOST_BYTES = 5, 2**20
# For a provider whose clock is ahead. Expiry gets no such grace.
_SKEW_SECONDS = 60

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
    def __init__(self, url: str, audience: str) -> None:
        self._url, self._audience, self._keys = url, audience, list[Json]()
        self._fetching = asyncio.Lock()
        self._fetched_at = self._failed_at = self._missed_at = -math.inf

    async def identify(self, token: str) -> Caller:
        try:
            header = jwt.get_unverified_header(token)
            if header.get("alg") not in ALGORITHMS:
                raise _invalid(f"is not signed with one of {', '.join(ALGORITHMS)}")
            claims = self._verify(token, header["alg"], await self._keys_for(header))
        except (jwt.PyJWTError, RecursionError) as error:
            raise _invalid(_FAULTS.get(type(error), "is malformed")) from None
        return _caller(claims)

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
        age, is_known = asked_at - self._fetched_at, bool(self._matching(header))
        can_do_without = is_known and age < USABLE_SECONDS
        if not (can_do_without and (age < FRESH_SECONDS or self._fetching.locked())):
            async with self._fetching:
                await self._refresh(asked_at)
        if keys := self._matching(header):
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
            cause = error if isinstance(error, _BadAnswerError) else type(error).__name__
            logger.warning("The keys of DOSESWITCH_OIDC_ISSUER cannot be fetched: %s", cause)

    async def _fetch_keys(self) -> list[Json]:
        # A provider in the cloud may be reachable only through the company's proxy.
        async with httpx2.AsyncClient(trust_env=not is_loopback(web_address(self._url).host)) as client:
            about = await _get(client, f"{self._url.removesuffix('/')}/.well-known/openid-configuration")
            if about.get("issuer") != self._url:
                raise _BadAnswerError(f"the provider calls itself {about.get('issuer')!r:.200}. Set exactly that.")
            if not is_private(web_address(keys_url := str(about.get("jwks_uri")))):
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
            if len(body := body + block) > _MOST_BYTES:
                raise _BadAnswerError("its answer is too long")
    if not isinstance(document := json.loads(body), dict):
        raise _BadAnswerError("its answer is no JSON object")
    return document


def _caller(claims: Json) -> Caller:
    if (seconds_left := min(int(claims["exp"]), 2**53) - time.time()) <= 0:
        raise _invalid(_FAULTS[jwt.ExpiredSignatureError])
    if not (claims["sub"] and claims["sub"].isprintable()):
        raise _invalid("has no readable subject")
    if not is_project_name(project := claims.get(PROJECT_CLAIM)):
        raise refusal("forbidden", f"The token must name a project in the claim {PROJECT_CLAIM}. {NAME_RULE}")
    given = claims.get("scope")
    named = given.split() if isinstance(given, str) else given if isinstance(given, list) else ()
    scopes = tuple(scope for scope in SCOPES if scope in named)
    return Caller(str(project), scopes=scopes, subject=claims["sub"], valid_until=time.monotonic() + seconds_left)


def _invalid(fault: str) -> RefusalError:
    return refusal("unauthorized", f"The token {fault}. Get a new one for this service from the sign-in provider.")
