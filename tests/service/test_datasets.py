import hashlib
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from doseswitch import example
from tests.support.data import public_path
from tests.support.files import FORMS, workbook
from tests.support.processes import WAIT, eventually, problem, upload


@pytest.mark.parametrize("content_type", ["text/csv", "application/x-www-form-urlencoded", "application/json", None])
def test_a_raw_body_of_any_type_is_stored_and_profiled(client, trials, content_type):
    headers = {"Content-Type": content_type} if content_type else {}
    answer = client.post("/v1/datasets", content=example.data(), headers=headers)
    dataset = answer.json()
    assert answer.status_code == 201
    assert client.get(answer.headers["location"]).json() == dataset
    assert dataset["rows"] == 562
    assert dataset["sha256"] == hashlib.sha256(example.data()).hexdigest()
    columns = {column["name"]: column for column in dataset["columns"]}
    assert list(columns) == list(trials)
    assert columns["REGION"]["levels"] == ["EU", "LATAM", "NA"]
    assert columns["USUBJID"]["type"] == "text"
    assert columns["USUBJID"]["levels"] is None
    wanted = (trials.CHG_OBS.isna().sum(), trials.CHG_OBS.min(), trials.CHG_OBS.max(), trials.CHG_OBS.mean())
    assert [columns["CHG_OBS"][key] for key in ("missing", "min", "max", "mean")] == pytest.approx(wanted)


def test_a_multipart_upload_keeps_the_bytes_and_the_name(client):
    dataset = client.post("/v1/datasets", files={"file": ("mine.csv", example.data())}).json()
    assert dataset["name"] == "mine.csv"
    assert dataset["sha256"] == hashlib.sha256(example.data()).hexdigest()


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"content": b""}, "unreadable_file"),
        ({"content": b"a,b\n1,2,3\n"}, "unreadable_file"),
        ({"content": bytes(range(256))}, "unreadable_file"),
        ({"files": {"other": ("a.csv", b"a\n1\n")}}, "invalid_request"),
        ({"content": b"junk", "headers": {"Content-Type": "multipart/form-data"}}, "invalid_request"),
        ({"content": b"junk", "headers": {"Content-Type": "multipart/form-data; boundary=x"}}, "invalid_request"),
        ({"content": b"a\n1\n", "params": {"name": "a\0"}}, "invalid_request"),
        ({"content": b"a\n1\n", "params": {"nmae": "a"}}, "invalid_request"),
    ],
)
def test_a_bad_upload_stores_nothing(client, options, code):
    before = client.get("/v1/datasets").json()
    problem(client.post("/v1/datasets", **options), 422, code)
    assert client.get("/v1/datasets").json() == before


def test_pages_are_newest_first_and_unmoved_by_changes(client):
    ids = [upload(client, f"a\n{number}\n".encode(), name="paged")["id"] for number in range(5)]
    first = client.get("/v1/datasets", params={"name": "paged", "limit": 2}).json()
    upload(client, b"a\n9\n", name="paged")
    client.delete(f"/v1/datasets/{ids[3]}")
    rest = client.get("/v1/datasets", params={"name": "paged", "cursor": first["next_cursor"]}).json()
    assert [item["id"] for item in first["items"] + rest["items"]] == ids[::-1]
    assert rest["next_cursor"] is None


@pytest.mark.parametrize("query", ["cursor=abc", "cursor=é", "limit=0", "limit=x", "colour=red", "name=%00"])
def test_bad_list_parameters(client, query):
    for collection in ("datasets", "analyses"):
        problem(client.get(f"/v1/{collection}?{query}"), 422, "invalid_request")


def test_deletion(client):
    path = f"/v1/datasets/{upload(client, example.data())['id']}"
    assert client.delete(path).status_code == 204
    problem(client.get(path), 404, "not_found")
    problem(client.delete(path), 404, "not_found")


@pytest.mark.parametrize("path", ["/v1/datasets/%00", "/v1/analyses/%00", "/v1/analyses/nothing", "/v2"])
def test_what_does_not_exist(client, path):
    problem(client.get(path), 404, "not_found")


def test_a_wrong_method(client):
    problem(client.put("/v1/datasets"), 405, "method_not_allowed")


@pytest.mark.parametrize("form", ["xlsx", "gzip_xpt"])
def test_a_binary_file_is_analysed_and_comes_back_as_it_was(client, trials, form):
    content = FORMS[form](trials)
    dataset = upload(client, content, name='a "b"/é\r\n.x')["id"]
    answer = client.get(f"/v1/datasets/{dataset}/file")
    assert answer.content == content
    assert answer.headers["content-disposition"].startswith('attachment; filename="a _b_____.x"')
    job = client.post("/v1/analyses", json=example.request() | {"dataset": dataset}, headers=WAIT).json()
    assert job["result"]["estimates"]["doubly_robust"]["estimate"] == pytest.approx(-5.03152597642)


def test_options_in_the_query_or_the_form(client):
    content = workbook(One=[["a", "b"], [1, 2]], Two=[["a", "b"], [3, -99]])
    assert (
        problem(client.post("/v1/datasets", content=content), 422, "unreadable_file")["errors"][0]["pointer"]
        == "/sheet"
    )
    answer = client.post("/v1/datasets?missing=-99", files={"file": content}, data={"sheet": "Two", "types": "a:text"})
    assert [(c["levels"], c["missing"]) for c in answer.json()["columns"]] == [(["3"], 0), (None, 1)]
    problem(client.post("/v1/datasets", files={"file": content}, data={"shete": "Two"}), 422, "invalid_request")
    problem(client.post("/v1/datasets?encoding=rot13", content=b"a\n1"), 422, "invalid_request")


def test_a_reader_that_fails_holds_nothing_up(service, client, trials):
    upload(client, FORMS["sav"](trials))
    reader = service.waiting_reader()
    reader.suspend()
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(client.post, "/v1/datasets", content=FORMS["sav"](trials))
        time.sleep(1)  # for the upload to reach that reader
        assert upload(client, FORMS["dta"](trials))["rows"] == 562
        assert not sent.done()
        reader.kill()
        assert "made its reader fail" in problem(sent.result(), 422, "unreadable_file")["detail"]
    eventually(lambda: not reader.is_running())


def test_a_derived_dataset_has_lineage_and_outlives_its_source(client):
    source = upload(client, example.data())
    steps = [{"filter": "CHG_OBS < 0"}, {"append": {"dataset": "example"}}]
    answer = client.post("/v1/datasets/derived", json={"from": source["id"], "steps": steps})
    client.delete(f"/v1/datasets/{source['id']}")
    derived = client.get(answer.headers["location"]).json()
    assert answer.status_code == 201
    assert derived == answer.json()
    assert derived["lineage"]["from"] == source["id"]
    assert derived["lineage"]["inputs"]["example"] == source["sha256"]
    assert [record["step"] for record in derived["lineage"]["steps"]] == steps
    file = client.get(f"/v1/datasets/{derived['id']}/file").content
    assert hashlib.sha256(file).hexdigest() == derived["sha256"]
    assert upload(client, file)["columns"] == derived["columns"]


@pytest.mark.parametrize(
    ("steps", "status", "pointer"),
    [
        ([{}], 422, "/steps/0"),
        ([{"filtre": "AGE > 1"}], 422, "/steps/0/filtre"),
        ([{"filter": "AEG > 1"}], 422, "/steps/0/filter"),
        ([{"join": {"dataset": "gone", "on": ["USUBJID"]}}], 404, "/steps/0/join/dataset"),
    ],
)
def test_a_bad_derivation(client, steps, status, pointer):
    answer = client.post("/v1/datasets/derived", json={"from": "example", "steps": steps})
    assert answer.status_code == status
    assert answer.json()["errors"][0]["pointer"] == pointer


def test_the_cdisc_pilots_primary_table(client):
    source = upload(client, public_path("cdisc/adadas.json").read_bytes())["id"]
    week24 = "PARAMCD == 'ACTOT' and AVISIT == 'Week 24' and EFFFL == 'Y' and ITTFL == 'Y' and ANL01FL == 'Y'"
    found = []
    for arm in ("Placebo", "Xanomeline Low Dose", "Xanomeline High Dose"):
        steps = [{"filter": week24}, {"filter": f"TRTP == '{arm}'"}]
        derived = client.post("/v1/datasets/derived", json={"from": source, "steps": steps}).json()
        found.append((derived["rows"], next(round(c["mean"], 1) for c in derived["columns"] if c["name"] == "CHG")))
    assert found == [(79, 2.5), (81, 2.0), (74, 1.5)]
