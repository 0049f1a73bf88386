"""The database URLs that the manual shows work as it says, on a Postgres that takes only TLS."""

import re

import pytest
from psycopg.conninfo import conninfo_to_dict

from doseswitch.errors import SetupError
from doseswitch.store.schema import migrate
from tests.support.data import ROOT
from tests.support.processes import debian_postgres, external_postgres, free_port


@pytest.fixture(scope="module")
def server():
    with external_postgres(debian_postgres(), tls=True) as running:
        yield running


def documented_url(page, server, monkeypatch):
    """For a new database. Only its places change, and a first host of two is down."""
    [url] = re.findall(r"^postgresql://\S+", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    monkeypatch.setenv("PGPASSWORD", server.password)
    database = conninfo_to_dict(server.new_database())["dbname"]
    url = url.replace("/doseswitch?", f"/{database}?")
    url = url.replace("db1.example.com", f"127.0.0.1:{free_port()}")
    url = re.sub(r"db2?\.example\.com", f"127.0.0.1:{server.port}", url)
    return url.replace("/etc/doseswitch/database-ca.pem", str(server.folder / "server.crt"))


def test_the_server_is_verified_with_the_named_authority_and_not_without(server, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    url = documented_url("deployment.md", server, monkeypatch)
    assert migrate(url)
    with pytest.raises(SetupError, match="root certificate file"):
        migrate(url.partition("&sslrootcert")[0])


def test_of_several_hosts_only_one_that_is_up_and_takes_writes_is_used(server, monkeypatch):
    url = documented_url("failover.md", server, monkeypatch)
    assert migrate(url)
    server.configure(url, default_transaction_read_only="on")
    with pytest.raises(SetupError, match="session is read-only"):
        migrate(url)
