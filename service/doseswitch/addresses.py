"""URLs that a caller names, held against the prefixes that an operator allows. A ValueError says what is wrong."""

import ipaddress
import posixpath
import re
from dataclasses import dataclass
from typing import Self
from urllib.parse import SplitResult, quote, unquote, urlsplit

_WEB_PORTS = {"http": 80, "https": 443}
_STORES = ("s3", "gs", "az")
_UNSAFE = re.compile(r"[\x00-\x1f\x7f\\]")


@dataclass(frozen=True)
class Address:
    """A URL in one canonical form, so that it can be compared with an allowed prefix."""

    scheme: str
    host: str
    """The host or the bucket. It is empty for a file."""
    segments: tuple[str, ...]
    """The parts of the path, decoded, and without `.` or `..`."""
    port: int | None = None

    @property
    def path(self) -> str:
        """The decoded path, with a slash before it."""
        return "/" + "/".join(self.segments)

    def __str__(self) -> str:
        port = f":{self.port}" if self.port else ""
        return f"{self.scheme}://{self.host}{port}{quote(self.path, errors='replace')}"

    def is_within(self, prefix: Self) -> bool:
        """Whether it is the prefix or lies below it. Whole segments are compared, so /ab is not within /a."""
        is_same_place = (self.scheme, self.host, self.port) == (prefix.scheme, prefix.host, prefix.port)
        return is_same_place and self.segments[: len(prefix.segments)] == prefix.segments


def file_address(path: str) -> Address:
    """The address of a path on this machine, with `.` and `..` resolved. Links are not followed."""
    return Address("file", "", _resolved(path))


def stored_address(url: str) -> Address:
    """The address of a file:// URL, or of an object in S3, Google Cloud Storage or Azure."""
    parts = _split(url)
    if "?" in url:
        raise ValueError("it has a query, but credentials, endpoints and versions are the operator's to set")
    if parts.scheme == "file" and parts.netloc in ("", "localhost") and parts.path.startswith("/"):
        return file_address(_decoded(parts.path))
    if parts.scheme in _STORES and re.fullmatch(r"[\w$][\w.-]*", parts.netloc, re.ASCII):
        return Address(parts.scheme, parts.netloc, _resolved(_decoded(parts.path)))
    raise ValueError("it must start with file:///, s3://BUCKET, gs://BUCKET or az://CONTAINER")


def web_address(url: str) -> Address:
    """The address of an HTTP or HTTPS URL.

    Servers differ in how they resolve `..` and encoded slashes, so a path that any of them might resolve is refused.
    """
    parts = _split(url)
    if parts.scheme not in _WEB_PORTS or not re.fullmatch(r"([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?", parts.netloc):
        raise ValueError("it must start with https://HOST or http://HOST")
    if not url.isascii() or " " in url:
        raise ValueError("its spaces and letters beyond ASCII must be percent-encoded")
    segments = tuple(map(_decoded, parts.path.removesuffix("/").split("/")[1:]))
    if any(re.search(r"^\s*\.\.?\s*(;|$)|/|%[\da-fA-F]{2}", segment) for segment in segments):
        raise ValueError("its path has `..`, an encoded slash or a double encoding")
    port = _WEB_PORTS[parts.scheme] if parts.port is None else parts.port
    return Address(parts.scheme, parts.hostname or "", segments, port)


def is_private(address: Address) -> bool:
    """Whether nobody on a network can change what the address answers: it uses HTTPS, or is on this machine."""
    return address.scheme == "https" or is_loopback(address.host)


def is_loopback(host: str) -> bool:
    """Whether the host's name or IP address can only mean this machine."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _split(url: str) -> SplitResult:
    if _UNSAFE.search(url) or "#" in url or url != url.strip():
        raise ValueError("it has a control character, a backslash, a `#` or padding")
    try:
        parts = urlsplit(url)
    except ValueError:  # whose text would quote it
        raise ValueError("it is no URL") from None
    if "@" in parts.netloc:
        raise ValueError("it has a user or a password")
    return parts


def _decoded(text: str) -> str:
    decoded = unquote(text, errors="replace")
    if _UNSAFE.search(decoded) or "\N{REPLACEMENT CHARACTER}" in decoded:
        raise ValueError("it encodes a control character, a backslash, or bytes that are not UTF-8")
    return decoded


def _resolved(path: str) -> tuple[str, ...]:
    return tuple(filter(None, posixpath.normpath(f"/{path}").split("/")))
