"""Connections to other services: which authorities they trust, and why one failed."""

import os
import socket
import ssl
from pathlib import Path

UNTRUSTED_CURE = "If a private authority signed it, name that authority's certificate in DOSESWITCH_EXTRA_CA_FILE"


def tls_context(extra_ca_file: Path | None) -> ssl.SSLContext:
    """A TLS context that trusts the machine's authorities, and also any in `extra_ca_file`."""
    import httpx2  # slow to load, and few services call out

    context = httpx2.create_ssl_context()
    if extra_ca_file is not None:
        context.load_verify_locations(extra_ca_file)
    return context


def why_unreachable(error: BaseException) -> str:
    """The cause of a failed request, for the log. It never quotes a URL or an answer, which may hold secrets."""
    for cause in reversed(_causes(error)):
        reason = _reason(cause)
        if reason:
            return reason
    return type(error).__name__


def _causes(error: BaseException) -> list[BaseException]:
    """From the error itself down to its first cause."""
    chain = [error]
    while True:
        last = chain[-1]
        earlier = last.__cause__ or last.__context__
        if isinstance(last, BaseExceptionGroup):  # a host with several addresses fails once for each
            earlier = last.exceptions[0]
        if earlier is None or earlier in chain:
            return chain
        chain.append(earlier)


def _replaced_roots() -> str:
    if not os.environ.get("SSL_CERT_FILE"):
        return ""
    return " SSL_CERT_FILE is set, and takes the place of all the machine's authorities."


def _reason(error: BaseException) -> str | None:
    match error:
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted ({error.verify_message}). {UNTRUSTED_CURE}.{_replaced_roots()}"
        case ssl.SSLWantReadError() | ssl.SSLWantWriteError():
            return None  # a normal step of every handshake
        case ssl.SSLError():
            return f"the TLS handshake failed ({error.reason})"
        case socket.gaierror():
            return "its host name is not found"
        case TimeoutError():
            return "it does not answer in time"
        case OSError(errno=int(number)):
            return os.strerror(number).lower()
    return None
