"""An object store that fails: the caller and the log learn the cause, and whether it will pass."""

import asyncio
import errno
import io
import os

import pytest

from doseswitch.addresses import file_address, stored_address
from doseswitch.errors import LastingRefusalError, RefusalError
from doseswitch.imports import files, objects
from doseswitch.imports.source import Copy
from tests.support.certificates import certificate
from tests.support.neighbours import Listener, store_error
from tests.support.processes import free_port

ABOUT = {"ETag": '"tag"', "Last-Modified": "Wed, 03 Jan 2024 07:28:00 GMT"}


@pytest.fixture
def store(monkeypatch):
    """A stand-in for all three kinds. With an endpoint and credentials given, no client looks elsewhere."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "AZURE_", "GOOGLE_")):
            monkeypatch.delenv(name)
    with Listener() as listener:
        variables = {
            "AWS_ENDPOINT_URL": listener.url,
            "AWS_ACCESS_KEY_ID": "access",
            "AWS_SECRET_ACCESS_KEY": "hidden",
            "GOOGLE_BASE_URL": listener.url,
            "GOOGLE_BEARER_TOKEN": "hidden",
            "AZURE_STORAGE_ENDPOINT": listener.url,
            "AZURE_STORAGE_ACCOUNT_NAME": "account",
            "AZURE_STORAGE_ACCOUNT_KEY": "YXp1cmU=",
            "no_proxy": "127.0.0.1",
            "NO_PROXY": "127.0.0.1",
        }
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        objects._store.cache_clear()
        yield listener
    objects._store.cache_clear()


def download(url):
    copy = Copy(io.BytesIO(), 100, lambda _: None)
    asyncio.run(objects.copy_object(stored_address(url), copy))
    return copy.file.getvalue()


def refusal_of(url):
    with pytest.raises(RefusalError) as refused:
        download(url)
    assert refused.value.code == "source_unavailable"
    return refused.value


@pytest.mark.parametrize(
    ("scheme", "status", "code", "words"),
    [
        ("s3", 301, "PermanentRedirect", "AWS_REGION"),
        ("s3", 400, "AuthorizationHeaderMalformed", "AWS_REGION"),
        ("s3", 400, "ExpiredToken", "has expired"),
        ("s3", 403, "InvalidAccessKeyId", "refuses the service's credentials"),
        ("s3", 403, "RequestTimeTooSkewed", "clock"),
        ("s3", 403, "AccessDenied", "no such object"),
        ("s3", 400, "NeverHeardOf", "HTTP 400"),
        ("gs", 401, "AuthenticationRequired", "refuses the service's credentials"),
        ("az", 403, "AuthenticationFailed", "refuses the service's credentials"),
    ],
)
def test_a_lasting_failure_is_named_and_invites_no_retry(store, caplog, scheme, status, code, words):
    store.answers["/trials/adsl"] = lambda _: store_error(status, code)
    refused = refusal_of(f"{scheme}://trials/adsl")

    assert isinstance(refused, LastingRefusalError)
    assert words in refused.detail
    assert "Try again" not in refused.detail
    assert words in caplog.text
    for private in ("hidden", store.url, "adsl"):
        assert private not in refused.detail + caplog.text + str(caplog.records[-1].fields)


@pytest.mark.parametrize(("scheme", "status", "code"), [("s3", 403, "InvalidObjectState"), ("az", 409, "BlobArchived")])
def test_an_archived_object_has_a_size_but_must_be_restored(store, caplog, scheme, status, code):
    store.answers["/trials/adsl"] = lambda request: (
        (200, ABOUT, b"A\n1\n") if request.method == "HEAD" else store_error(status, code)
    )
    refused = refusal_of(f"{scheme}://trials/adsl")

    assert isinstance(refused, LastingRefusalError)
    assert "archived" in refused.detail
    assert caplog.records[-1].fields["store_code"] == code


@pytest.mark.parametrize(("status", "code"), [(503, "SlowDown"), (429, "TooManyRequests"), (400, "RequestTimeout")])
def test_a_busy_store_is_worth_another_try(store, status, code):
    store.answers["/trials/adsl"] = lambda _: store_error(status, code)
    refused = refusal_of("s3://trials/adsl")

    assert not isinstance(refused, LastingRefusalError)
    assert f"(HTTP {status}). Try again" in refused.detail


@pytest.mark.usefixtures("store")
def test_a_store_that_is_down_is_worth_another_try_whatever_the_object_is_called(monkeypatch, caplog):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    refused = refusal_of("s3://trials/InvalidCertificate status: 403,")

    assert not isinstance(refused, LastingRefusalError)
    assert "refuses the connection" in caplog.text


def test_an_https_endpoint_that_is_plain_http_is_a_lasting_failure(store, monkeypatch):
    store.RequestHandlerClass = type("Plain", (store.RequestHandlerClass,), {"handle": answer_in_plain_text})
    monkeypatch.setenv("AWS_ENDPOINT_URL", store.url.replace("http:", "https:"))
    assert "does not speak TLS" in refusal_of("s3://trials/adsl").detail


def answer_in_plain_text(handler):
    handler.connection.recv(2**16)
    handler.wfile.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")


@pytest.mark.usefixtures("store")
def test_incomplete_settings_are_a_lasting_failure(monkeypatch):
    monkeypatch.delenv("AZURE_STORAGE_ACCOUNT_NAME")
    refused = refusal_of("az://trials/adsl")

    assert isinstance(refused, LastingRefusalError)
    assert "settings" in refused.detail


@pytest.mark.usefixtures("store")
def test_a_private_authority_is_trusted_once_it_is_named(monkeypatch, tmp_path):
    authority = certificate(tmp_path, "authority")
    with Listener(certificate(tmp_path, "server", authority)) as private:  # obstore takes no authority as a server
        private.answers["/trials/adsl"] = lambda _: (200, ABOUT, b"A\n1\n")
        monkeypatch.setenv("AWS_ENDPOINT_URL", private.url)
        refused = refusal_of("s3://trials/adsl")
        assert isinstance(refused, LastingRefusalError)
        assert "DOSESWITCH_EXTRA_CA_FILE" in refused.detail

        monkeypatch.setenv("DOSESWITCH_EXTRA_CA_FILE", str(authority[0]))
        objects._store.cache_clear()
        assert download("s3://trials/adsl") == b"A\n1\n"


@pytest.mark.parametrize(("number", "is_lasting"), [(errno.EACCES, True), (errno.ESTALE, False)])
def test_a_share_that_denies_is_told_from_one_that_falters(monkeypatch, tmp_path, number, is_lasting):
    path = tmp_path.resolve() / "a.csv"
    path.write_text("A\n1\n")

    def fail(*_):
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patched:
        patched.setattr(files.os, "read", fail)  # root may read any real file
        with pytest.raises(RefusalError) as refused:
            files.copy_file(file_address(str(path)), Copy(io.BytesIO(), 100, lambda _: None))
    assert isinstance(refused.value, LastingRefusalError) == is_lasting
    assert ("Try again" in refused.value.detail) != is_lasting
