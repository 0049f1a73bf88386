"""What DOSESWITCH_PROJECTS allows, as far as that shows with no service: paths, callback addresses and pauses."""

import io
import json
from datetime import UTC, datetime

import pytest

from doseswitch.addresses import file_address
from doseswitch.api.background.callbacks import seconds_to_wait
from doseswitch.errors import RefusalError, SetupError
from doseswitch.imports import files
from doseswitch.imports.source import Copy
from doseswitch.projects import Project
from doseswitch.settings import load_settings
from doseswitch.store.callbacks import pause_after
from tests.support.neighbours import SECRET


@pytest.mark.parametrize(("moved", "code"), [("open/in", "not_found"), ("open/in/a.csv", "unreadable_file")])
def test_a_link_that_appears_between_check_and_open_is_not_followed(tmp_path, moved, code):
    for folder in ("open", "closed"):
        (tmp_path / folder / "in").mkdir(parents=True)
        (tmp_path / folder / "in/a.csv").write_text(folder)
    checked = files.resolve(file_address(f"{tmp_path}/open/in/a.csv"), [file_address(f"{tmp_path}/open")])
    files.copy_file(checked, copy := Copy(io.BytesIO(), 100, lambda _: None))
    (tmp_path / moved).rename(tmp_path / "away")
    (tmp_path / moved).symlink_to(tmp_path / moved.replace("open", "closed"))
    with pytest.raises(RefusalError) as refused:
        files.copy_file(checked, copy)
    assert refused.value.code == code
    assert copy.file.getvalue() == b"open"


@pytest.mark.parametrize(("more", "code"), [(5, "source_unavailable"), (500, "too_large")])
def test_a_file_that_grows_while_it_is_read_is_refused(tmp_path, more, code):
    (path := tmp_path.resolve() / "a.csv").write_text("1")
    with pytest.raises(RefusalError) as refused:
        files.copy_file(file_address(str(path)), Copy(io.BytesIO(), 100, lambda _: path.write_text("1" * more)))
    assert refused.value.code == code


def test_a_callback_is_matched_on_its_parsed_parts():
    project = Project(callback_urls=["https://app.example/hooks/"], callback_secret=SECRET)
    for url in ("https://app.example/hooks", "HTTPS://App.Example:443/%68ooks/a%20b/?token=a/../b"):
        project.check_callback(url)
    hosts = "app.example.net", "app.example:8443", "app.example:0", "app.example@a.example", "a:b@app.example"
    hosts += "a.example\\@app.example", "a.example#@app.example", "a.example?app.example", "app.example:99999", "["
    paths = "-not", "/../admin", "/%2e%2E/admin", "/..%2fadmin", "/%252e%252e/admin", "/..;/admin", "/.\n./a", "/%5c"
    for url in (
        *(f"https://{host}/hooks" for host in hosts),
        *(f"https://app.example/hooks{path}" for path in paths),
        *("http://app.example/hooks", "http://app.example:443/hooks", "https://app.example//hooks", "/hooks", ""),
    ):
        with pytest.raises(RefusalError, match="callback_url"):
            project.check_callback(url)


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        ("Wed, 03 Jan 2024 07:10:00 GMT", 600),
        ("Wednesday, 03-Jan-24 07:10:00 GMT", 600),
        ("Wed Jan  3 07:10:00 2024", 600),
        pytest.param("9" * 5000, 3600, id="endless"),
        ("Fri, 31 Dec 9999 23:59:59 GMT", 3600),
        *((useless, 3) for useless in ("", "0", "-5", "nan", "soon", "²", "Wed, 03 Jan 2024 06:00:00 GMT")),
        ("Wed, 03 Jan 99999999999999999999 07:10:00 GMT", 3),
    ],
)
def test_retry_after_lengthens_the_pause_up_to_an_hour(header, seconds):
    asked = seconds_to_wait(header, now=datetime(2024, 1, 3, 7, tzinfo=UTC))
    assert pause_after(1, asked).total_seconds() == seconds


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ('{"a": hidden', "not JSON"),
        ('["hidden"]', "an object by project"),
        ({"import_source": []}, "at a.import_source"),
        ({"import_sources": ["s3://user:hidden@bucket"]}, "at a.import_sources.0.*password"),
        ({"import_sources": ["/mnt/share"]}, "must start with file:///"),
        ({"callback_urls": ["https://app.example/hidden"]}, "needs a `callback_secret`"),
        ({"callback_secret": "hidden"}, "openssl rand"),
        ({"retention_days": 0}, "greater than 0"),
    ],
)
def test_a_wrong_setting_is_named_and_not_quoted(monkeypatch, given, words):
    monkeypatch.setenv("DOSESWITCH_PROJECTS", given if isinstance(given, str) else json.dumps({"a": given}))
    with pytest.raises(SetupError, match=f"DOSESWITCH_PROJECTS.*{words}") as refused:
        load_settings()
    assert "hidden" not in str(refused.value)
