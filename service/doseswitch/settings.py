"""Settings, from environment variables that start with DOSESWITCH_."""

import json
import os
import re
import ssl
from functools import cache
from pathlib import Path
from typing import Annotated

from platformdirs import user_data_path
from pydantic import (
    AfterValidator,
    BeforeValidator,
    DirectoryPath,
    Field,
    FilePath,
    PositiveInt,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from doseswitch.addresses import is_private, web_address
from doseswitch.errors import RefusalError, SetupError, refusal
from doseswitch.projects import NAME_RULE, UNCONFIGURED, Project, is_project_name

PROJECT_CLAIM = "doseswitch_project"
# OAuth's own, then those of Entra and Okta.
SCOPE_CLAIMS = ("scope", "scp", "roles")


def _origins(given: object) -> object:
    if not isinstance(given, str):
        return given
    origins = [origin.removesuffix("/").lower() for origin in re.findall(r'(?:[^\s,"\[\]]|\[[0-9a-fA-F:]+\])+', given)]
    if not all(re.fullmatch(r"https?://[^/*]+", origin) for origin in origins):
        raise ValueError("list whole origins, as in https://dashboard.example.com,http://localhost:5173")
    return origins


def _root_path(given: str) -> str:
    if not re.fullmatch(r"/?(?:[\w~-][\w.~-]*(?:/|$))*", given, re.ASCII):
        raise ValueError("give a path alone, as in /doseswitch")
    return f"/{given.strip('/')}".removesuffix("/")


def _discovery_url(given: str) -> str:
    if not is_private(web_address(given)):
        raise ValueError("give the https URL of the provider's discovery document")
    return given


def _claim_names(given: object) -> object:
    """Separated by commas or spaces, or as a JSON list."""
    if not isinstance(given, str):
        return given
    names = re.findall(r'[^\s,"\[\]]+', given)
    if not names:
        raise ValueError("name some claims, as in scp,roles")
    return names


def _certificates(path: Path) -> Path:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except OSError:
        raise ValueError("give a readable file of certificates in PEM form") from None
    return path


def _by_project(given: object) -> object:
    try:
        projects = json.loads(given) if isinstance(given, str) else given
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON: {error}") from None
    if not isinstance(projects, dict):
        raise ValueError('give an object by project, as in {"oncology": {"retention_days": 90}}')
    if not all(map(is_project_name, projects)):
        raise ValueError(NAME_RULE.removesuffix("."))
    return projects


class _Variables(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="DOSESWITCH_", env_ignore_empty=True, frozen=True)


class Trust(_Variables):
    """The authorities that are trusted beside the machine's own, when the API calls another service."""

    extra_ca_file: Annotated[FilePath, AfterValidator(_certificates)] | None = None


class Limits(_Variables):
    """What one request may cost."""

    max_upload_bytes: PositiveInt = 256 * 2**20
    max_unpacked_bytes: PositiveInt = 2**30
    max_rows: PositiveInt = 2_000_000
    max_columns: PositiveInt = 2_000
    max_cells: PositiveInt = 100_000_000
    max_readers: PositiveInt = 8
    max_reader_bytes: PositiveInt = 8 * 2**30
    max_reader_seconds: PositiveInt = 20
    max_json_bytes: PositiveInt = 2**20
    max_json_depth: PositiveInt = 32
    max_formula_length: PositiveInt = 5_000
    max_formula_terms: PositiveInt = 200
    max_design_cells: PositiveInt = 100_000_000
    max_grid_cells: PositiveInt = 200
    max_replicate_rows: PositiveInt = 2_000_000_000
    max_queued_jobs: PositiveInt = 1_000
    max_job_seconds: PositiveInt = 3_600


@cache
def limits() -> Limits:
    """The limits on sizes and times, as this process's environment sets them."""
    return Limits()


class Settings(Limits, Trust):
    database_url: SecretStr | None = None
    data_dir: Path = Field(default_factory=lambda: user_data_path("doseswitch"))
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: int = Field(default_factory=lambda: min(os.cpu_count() or 1, 4), ge=0, le=256)
    # A notification wakes an idle worker. Polling makes good one that was lost.
    poll_seconds: float = Field(default=0.5, gt=0, le=3600)
    # A worker that is silent for this long is taken for dead, and its job runs again.
    stalled_seconds: float = Field(default=10, ge=1, le=3600)
    cors_origins: Annotated[list[str], NoDecode, BeforeValidator(_origins)] = []
    # The prefix that a proxy strips.
    root_path: Annotated[str, AfterValidator(_root_path)] = ""
    require_key: bool = False
    # A folder on the database's disk, where this machine can see that.
    database_disk: DirectoryPath | None = None
    min_free_bytes: PositiveInt | None = None
    health_port: int | None = Field(default=None, ge=1, le=65535)
    projects: Annotated[dict[str, Project], NoDecode, BeforeValidator(_by_project)] = {}
    oidc_discovery_url: Annotated[str, AfterValidator(_discovery_url)] | None = None
    oidc_issuer: str | None = Field(default=None, validate_default=True)
    oidc_audience: str | None = Field(default=None, validate_default=True)
    oidc_project_claim: str = PROJECT_CLAIM
    oidc_scope_claims: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_claim_names)] = SCOPE_CLAIMS

    @field_validator("oidc_issuer")
    @classmethod
    def _leads_to_keys(cls, issuer: str | None, info: ValidationInfo) -> str | None:
        """With a discovery URL the issuer is only a name. Without one, the keys are fetched from it."""
        if "oidc_discovery_url" not in info.data:  # which has been refused
            return issuer
        if info.data["oidc_discovery_url"] is not None:
            if issuer is None:
                raise ValueError("set it too, since DOSESWITCH_OIDC_DISCOVERY_URL is set")
        elif issuer is not None and ("?" in issuer or not is_private(web_address(issuer))):
            raise ValueError("give the provider's issuer, an https URL with no query")
        return issuer

    @field_validator("oidc_audience")
    @classmethod
    def _goes_with_issuer(cls, audience: str | None, info: ValidationInfo) -> str | None:
        """With no audience, a token that was meant for any other service would do."""
        if "oidc_issuer" in info.data and (audience is None) != (info.data["oidc_issuer"] is None):
            raise ValueError("set it together with DOSESWITCH_OIDC_ISSUER, or neither")
        return audience

    def project(self, name: str) -> Project:
        """A project's own settings. One that is not configured has none."""
        return self.projects.get(name, UNCONFIGURED)

    @property
    def always_needs_key(self) -> bool:
        """A proxy makes every caller look local."""
        return self.require_key or bool(self.root_path) or self.oidc_issuer is not None

    def required_database_url(self) -> str:
        """In libpq's form, whichever SQLAlchemy driver the caller's URL names."""
        if self.database_url is None:
            raise SetupError(
                "Set DOSESWITCH_DATABASE_URL, as in postgresql://user@host/database. "
                "Or run `doseswitch serve`, which brings its own Postgres."
            )
        url, matched = re.subn(r"^postgres(ql)?(\+\w+)?://", "postgresql://", self.database_url.get_secret_value())
        if not matched:
            raise SetupError("DOSESWITCH_DATABASE_URL must start with postgresql://. No other database is supported.")
        return url


def load_settings(**flags: object) -> Settings:
    """A flag that was given wins over its environment variable."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            name, *inside = map(str, fault["loc"])
            given_as = f"--{name.replace('_', '-')}" if flags.get(name) is not None else f"DOSESWITCH_{name.upper()}"
            place = f" at {'.'.join(inside)}" if inside else ""
            faults.append(f"{given_as}{place}: {fault['msg']}.")
        raise SetupError(" ".join(faults)) from None


def time_limit() -> RefusalError:
    """The error of a job that has computed for too long."""
    detail = f"The job passed the limit of {limits().max_job_seconds} seconds of computing."
    return refusal("time_limit", f"{detail} Ask for fewer replicates, or smaller models.")
