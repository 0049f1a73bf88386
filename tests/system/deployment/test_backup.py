"""Backup and restore, on Debian's Postgres, which takes TLS connections only."""

import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor, wait

import psycopg
import pytest

from doseswitch.errors import SetupError
from doseswitch.runtime import admin
from doseswitch.runtime.embedded import binaries
from doseswitch.settings import Settings
from doseswitch.store.backup.copying import TABLES
from doseswitch.store.schema import migrate
from tests.support.certificates import certificate
from tests.support.data import ROOT
from tests.support.processes import Running, debian_postgres, doseswitch, external_postgres
from tests.system.deployment.test_stored import read_whole

FIRST_RELEASE = ROOT / "tests/stored/format-1.backup"


@pytest.fixture(scope="module")
def server():
    with external_postgres(debian_postgres(), tls=True) as running:
        yield running


def at(url):
    return Settings(database_url=url)


def sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def rows(url):
    return {table: sorted(sql(url, f"SELECT t::text FROM {table} t")) for table in TABLES}


@pytest.fixture(scope="module")
def filled(server):
    admin.restore(at(url := server.new_database()), FIRST_RELEASE)
    return url


@pytest.fixture(scope="module")
def backup(filled, tmp_path_factory):
    admin.backup(at(filled), path := tmp_path_factory.mktemp("backup") / "file")
    return path


def test_the_commands_work_over_tls_and_the_service_reads_what_they_restored(server, filled, tmp_path):
    # Without sslmode too: this server would turn away a connection in the clear.
    saved = doseswitch("backup", tmp_path / "file", DOSESWITCH_DATABASE_URL=filled.partition("?")[0])
    restored = doseswitch("restore", tmp_path / "file", DOSESWITCH_DATABASE_URL=(url := server.new_database()))
    assert ["2 datasets, 4 jobs and 2 keys" in run.stdout for run in (saved, restored)] == [True, True], saved.stderr
    with Running("api", "--port", 0, DOSESWITCH_DATABASE_URL=url) as api:
        read_whole(api.client, json.loads(FIRST_RELEASE.with_suffix(".json").read_text()))
        assert api.client.post("/v1/datasets", content=b"a\n1\n").status_code == 201


def test_a_server_with_another_certificate_gets_nothing(server, filled, backup, tmp_path):
    wrong = filled.replace(str(server.folder / "server.crt"), str(certificate(tmp_path, "stranger")[0]))
    for command, path in ((admin.backup, tmp_path / "file"), (admin.restore, backup)):
        with pytest.raises(SetupError, match="certificate verify failed"):
            command(at(wrong), path)
    assert not (tmp_path / "file").exists()


def test_a_plain_role_in_its_own_schema_beside_another_roles_tables(server, filled, backup, tmp_path):
    url = server.new_database("company", timezone="'Asia/Kolkata'", datestyle="'German'")
    setup = f"""
        CREATE ROLE app LOGIN PASSWORD '{server.password}'; CREATE SCHEMA "Dose switch" AUTHORIZATION app;
        ALTER ROLE app SET search_path = "Dose switch";
        CREATE TABLE public.payroll AS SELECT 'secret' AS pay; CREATE TABLE public.alembic_version (version_num text)
    """
    sql(url, setup)
    app_url = server.url("company", "app")
    admin.restore(at(app_url), backup)
    admin.backup(at(app_url), tmp_path / "again")
    admin.restore(at(elsewhere := server.new_database()), tmp_path / "again")
    assert rows(elsewhere) == rows(filled)


def test_an_archive_of_pg_dumps_from_another_schema(server, postgres, backup, filled, tmp_path):
    source = postgres.new_database(search_path="trials")
    sql(source, "CREATE SCHEMA trials; CREATE TABLE public.datasets (other text)")
    admin.restore(at(source), backup)
    subprocess.run([binaries() / "pg_dump", "--format=custom", f"--file={tmp_path}/old", source], check=True)
    admin.restore(at(target := server.new_database()), tmp_path / "old")
    assert rows(target) == rows(filled)


@pytest.mark.parametrize("kind", ["cut", "flipped", "old and cut", "other"])
def test_a_damaged_backup_restores_nothing(server, backup, tmp_path, kind):
    content = bytearray((FIRST_RELEASE if "old" in kind else backup).read_bytes())
    content[len(content) // 2] ^= kind == "flipped"
    (tmp_path / "file").write_bytes({"flipped": content, "other": b"a,b\n"}.get(kind, content[: len(content) * 3 // 4]))
    with pytest.raises(SetupError, match=r"damaged|not a backup"):
        admin.restore(at(url := server.new_database()), tmp_path / "file")
    assert sql(url, "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'") == [(0,)]


def test_a_restore_that_does_not_read_back_is_undone(server, backup):
    meddle = """
        CREATE FUNCTION drop_row() RETURNS trigger AS $$ BEGIN RETURN NULL; END $$ LANGUAGE plpgsql;
        CREATE FUNCTION meddle() RETURNS event_trigger AS $$ BEGIN
            IF EXISTS (SELECT FROM pg_event_trigger_ddl_commands() WHERE object_identity = 'public.audit') THEN
                CREATE TRIGGER lose BEFORE INSERT ON audit FOR EACH ROW EXECUTE FUNCTION drop_row();
            END IF;
        END $$ LANGUAGE plpgsql;
        CREATE EVENT TRIGGER meddle ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION meddle()
    """
    sql(url := server.new_database(), meddle)
    with pytest.raises(SetupError, match="audit does not read back"):
        admin.restore(at(url), backup)
    assert sql(url, "SELECT to_regclass('datasets')") == [(None,)]


def test_a_backup_outwaits_the_servers_time_limits(server, backup, tmp_path):
    admin.restore(at(url := server.new_database()), backup)
    server.configure(url, statement_timeout=200, lock_timeout=200)
    with psycopg.connect(url) as blocker, ThreadPoolExecutor(1) as pool:
        blocker.execute("LOCK keys")
        saving = pool.submit(admin.backup, at(url), tmp_path / "file")
        assert not wait([saving], timeout=1).done
        blocker.commit()
        saving.result()


def test_a_migration_outwaits_them_too(server, backup):
    admin.restore(at(url := server.new_database(statement_timeout=200, lock_timeout=200)), backup)
    with psycopg.connect(url) as blocker, ThreadPoolExecutor(1) as pool:
        blocker.execute("LOCK alembic_version")
        migrating = pool.submit(migrate, url)
        assert not wait([migrating], timeout=1).done
        blocker.commit()
        migrating.result()


def test_an_empty_database_is_no_backup_and_leaves_the_last_one(server, backup, tmp_path):
    shutil.copy(backup, tmp_path / "file")
    with pytest.raises(SetupError, match="no tables of doseswitch"):
        admin.backup(at(server.new_database()), tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == backup.read_bytes()
