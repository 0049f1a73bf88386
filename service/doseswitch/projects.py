"""What the operator allows and limits for one project."""

import base64
import re
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PlainValidator,
    SecretStr,
    model_validator,
)

from doseswitch.addresses import Address, stored_address, web_address
from doseswitch.errors import refusal

NAME_RULE = "A project's name has up to 64 letters, digits, spaces, dots, hyphens and underscores."
_LEAST_SECRET_BYTES = 16


def is_project_name(name: object) -> bool:
    """Whether the value is a text that follows `NAME_RULE`, with no space at either end."""
    return isinstance(name, str) and bool(re.fullmatch(r"\w[\w .-]{0,63}", name)) and name == name.strip()


def _callback_prefix(url: object) -> Address:
    if "?" in str(url):
        raise ValueError("a prefix has no query")
    return web_address(str(url))


def _signing_secret(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value().removeprefix("whsec_").rstrip("=")
    is_base64 = re.fullmatch(r"[A-Za-z0-9+/]*", text) and len(text) % 4 != 1
    if not is_base64 or len(base64.b64decode(f"{text}==")) < _LEAST_SECRET_BYTES:
        raise ValueError('give random bytes in base64, as from: echo "whsec_$(openssl rand -base64 32)"')
    return secret


class Project(BaseModel):
    """One project's entry in DOSESWITCH_PROJECTS. By default it may neither import nor be called back."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    import_sources: list[Annotated[Address, PlainValidator(lambda url: stored_address(str(url)))]] = []
    callback_urls: list[Annotated[Address, PlainValidator(_callback_prefix)]] = []
    callback_secret: Annotated[SecretStr, AfterValidator(_signing_secret)] | None = None
    retention_days: float | None = Field(default=None, gt=0, le=100_000)
    max_stored_bytes: NonNegativeInt | None = None

    @model_validator(mode="after")
    def _can_sign(self) -> Self:
        if self.callback_urls and self.callback_secret is None:
            raise ValueError("`callback_urls` needs a `callback_secret` to sign with")
        return self

    def check_callback(self, url: str) -> None:
        """Refuse a callback URL outside the allowed prefixes. The refusal lists none, as a path may be a secret."""
        try:
            address = web_address(url)
        except ValueError as fault:
            raise refusal("forbidden", f"The callback_url is not allowed: {fault}.", "/callback_url") from None
        if not any(map(address.is_within, self.callback_urls)):
            detail = "The callback_url is outside the project's `callback_urls`. The operator lists those"
            raise refusal("forbidden", f"{detail} in DOSESWITCH_PROJECTS.", "/callback_url")


UNCONFIGURED = Project()
