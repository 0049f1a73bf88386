"""Who is calling. Every /v1 route depends on this."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import replace
from typing import Annotated
from urllib.parse import urlsplit

import sqlalchemy as sa
from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from doseswitch.addresses import is_loopback
from doseswitch.api.auth.permissions import check_permission
from doseswitch.api.context import CurrentService, Service
from doseswitch.errors import refusal
from doseswitch.store.audit import Caller
from doseswitch.store.keys import look_up
from doseswitch.store.models import DEFAULT_PROJECT

_HOW = "Make one with `doseswitch keys create --project NAME`, and send it as `Authorization: Bearer KEY`."
_bearer = HTTPBearer(
    auto_error=False,
    description="A key from `doseswitch keys create`, or a token of the company's sign-in provider. "
    "A service on loopback needs neither before its first key is made.",
)

logger = logging.getLogger(__name__)


async def identify(
    request: Request, service: CurrentService, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Caller:
    """The caller behind a key or a token, who is refused unless they may use this route."""
    key = given.credentials if given else None
    request.state.key = key
    if service.issuer and key and "." in key:
        caller = await service.issuer.identify(key)
        request.state.log_fields = {"project": caller.project, "subject": caller.subject}
    else:
        caller = await run_in_threadpool(_check_key, request, service)
        request.state.log_fields = {"project": caller.project, "key_id": caller.key_id}
    check_permission(caller, request.method, request.scope["route"].path)
    if caller.read_only:  # it cannot submit, so it must not read what is shown only to those who can
        return replace(caller, scopes=tuple(scope for scope in caller.scopes if scope != "submit"))
    return caller


def check_again(request: Request, service: Service, caller: Caller) -> None:
    """Refuse a caller who lost access while waiting. A token cannot be revoked, so its provider is not asked."""
    if caller.subject is None:
        _check_key(request, service)
    elif time.monotonic() >= caller.valid_until:
        raise refusal("unauthorized", "The token has expired. Get a new one, and ask again.")


def _check_key(request: Request, service: Service) -> Caller:
    """Asked of the database each time, so that a revocation takes effect at once."""
    with service.engine.connect() as connection:
        access = look_up(connection.execution_options(isolation_level="AUTOCOMMIT"), request.state.key)
    if access.caller:
        return access.caller
    how = f"{_HOW} Or send a token from {service.settings.oidc_issuer}." if service.issuer else _HOW
    if request.state.key is not None:
        fault = "has expired" if access.has_expired else "is unknown or revoked"
        raise refusal("unauthorized", f"The key {fault}. {how}")
    if access.keys_exist or not service.may_be_open:
        raise refusal("unauthorized", f"This service needs a key. {how}")
    _check_is_local(request, service)
    return Caller(DEFAULT_PROJECT)


async def warn_if_open(service: Service) -> None:
    """Log a warning if the service needs no key, as soon as the database can say whether it holds one."""

    def keys_exist() -> bool:
        with service.engine.connect() as connection:
            return look_up(connection, None).keys_exist

    while service.may_be_open:
        with suppress(sa.exc.SQLAlchemyError, TimeoutError):
            if not await service.probe(keys_exist):
                logger.warning(
                    "The service is open: with no key made, anyone on this machine can read its patient data, and so "
                    "can anyone whom a proxy lets in. Make a key, or set DOSESWITCH_REQUIRE_KEY=true."
                )
            return
        await asyncio.sleep(1)


def _check_is_local(request: Request, service: Service) -> None:
    """A web page can reach loopback too: by a request from its own origin, or by pointing its name at 127.0.0.1."""
    host = request.headers.get("host", "")
    origin = request.headers.get("origin")
    proxied = "forwarded" in request.headers or "x-forwarded-for" in request.headers
    if proxied or not _names_loopback(host):
        raise refusal("forbidden", f"With no key, only direct requests to localhost are served. {_HOW}")
    if origin is not None and origin.lower() not in (f"http://{host.lower()}", *service.settings.cors_origins):
        raise refusal("forbidden", "A page from another origin may not call this. List it in DOSESWITCH_CORS_ORIGINS.")


def _names_loopback(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


CurrentCaller = Annotated[Caller, Depends(identify)]
