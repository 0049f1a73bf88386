"""The page in Chromium, against the real service. One file, so that one browser serves all."""

import json
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

from doseswitch import example
from doseswitch.analysis.request import AnalysisRequest
from doseswitch.analysis.result.estimates import Fieller
from doseswitch.reports.text import words
from tests.support.data import CASES, ROOT, data_path, read_frame, request_with, to_csv
from tests.support.processes import Serve, environment, eventually, free_port, need, upload
from tests.system.deployment.test_proxy import nginx
from tests.system.page.driving import (
    control,
    covariates,
    download,
    expect,
    expect_a_plot,
    field,
    finished,
    give_file,
    guesses,
    press,
    reopen,
    separate_models,
    shown_job,
    shown_request,
    start_afresh,
    tab_to,
    take,
    type_models,
    unfold,
    watched,
)
from tests.system.page.options import RARE_OPTIONS, schema_pointers

HOSTILE = "<img src=x onerror=alert(1)>'\"`$(touch made)\\ $HOME ü"


@pytest.fixture(scope="module")
def case_datasets(service):
    names = {case["data"] for case in CASES.values()}
    return {name: upload(service.client, data_path(name).read_bytes()) for name in names}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A service with keys, behind a proxy that passes on the bare prefix too. That origin also has a dashboard."""
    port = free_port()
    locations = (ROOT / "examples/nginx.conf").read_text().replace(":8000", f":{port}")
    locations += f"location = /doseswitch {{ proxy_pass http://127.0.0.1:{port}/; }}"
    locations += "location = /dashboard { default_type text/html; return 200 '<!doctype html>'; }"
    with nginx(tmp_path_factory.mktemp("nginx"), locations) as proxy:
        origin = str(proxy.base_url)
        settings = {"DOSESWITCH_ROOT_PATH": "/doseswitch", "DOSESWITCH_CORS_ORIGINS": origin}
        with Serve(tmp_path_factory.mktemp("guarded"), port=port, **settings) as running:

            def new_key(project, *flags):
                return running.manage("keys", "create", "--project", project, *flags).strip()

            yield SimpleNamespace(
                origin=origin, url=running.url, key=new_key("own"), new_key=new_key, client=running.client
            )


def give_key(page, key):
    control(page, "Key").fill(key)
    page.keyboard.press("Enter")


def test_from_a_file_to_a_report_through_refusals_and_their_cures(page, client):
    give_file(page, "trials.csv", example.data())
    expect(page.locator("#data")).to_contain_text("trials.csv has 562 rows")
    expect(page.locator("#profile")).to_contain_text("REGION: NA is read as a level")
    expect(page.locator("#profile tbody tr")).to_have_count(18)

    press(page, "Run the analysis")
    expect(page.locator("#guesses")).to_be_focused()
    expected = ["CHG", "STUDYID", "FLEX", "FIXED", "ARM", "Flexible dose", "Low dose", "SWITCHFL", "Y", "USUBJID"]
    assert list(guesses(page).values()) == expected
    press(page, "Confirm: Outcome")
    assert "Outcome" not in guesses(page)
    press(page, "These are all right")

    for name in ("YBL", "AGE", "SEX"):
        covariates(page).get_by_label(name, exact=True).check()
    separate_models(page)
    source, selection = (field(page, f"/models/{name}") for name in ("source_outcome", "selection"))
    source.locator("textarea").fill("YBL + AGE + SEX + ETHNIC + COUNTRY")
    selection.locator("textarea").fill("ETHNIC + SEX + PRIOIR")
    press(page, "Run the analysis")
    expect(selection).to_contain_text("Did you mean 'PRIOR'?")
    expect(selection.locator("textarea")).to_be_focused()

    # This one shows only in the rows, so it comes from a job that failed.
    press(page, "Use PRIOR")
    press(page, "Run the analysis")
    expect(source.locator(".problem")).to_contain_text("COUNTRY")
    expect(source.locator("textarea")).to_be_focused()
    expect(page.locator("#job-status")).to_contain_text("Failed")

    press(page, "Remove COUNTRY")
    press(page, "Run the analysis")
    expect(page.locator(".answer")).to_contain_text("−5.03, 95% confidence interval −9.47 to −0.59")
    expect(page.locator(".problem")).to_have_count(0)
    assert shown_job(page, client)["request"]["models"] == example.request()["models"]
    expect_a_plot(page)
    assert "5.03 lower" in download(page, "Report (HTML)").decode()
    assert download(page, "Report (Word)").startswith(b"PK")
    assert download(page, "Patients (CSV)").count(b"\n") == 563


def test_a_result_is_never_beside_a_form_that_has_changed(page, client):
    reopen(page, finished(client, example.request()))
    answer = page.locator(".answer")
    expect(answer).to_be_visible()
    control(page, "Source arm").select_option("High dose")
    expect(answer).to_be_hidden()
    expect(page.get_by_role("button", name="Report (HTML)")).to_be_hidden()
    control(page, "Source arm").select_option("Low dose")
    expect(answer).to_be_visible()

    # A level is not carried over to another column, and a guess that replaces it is marked.
    control(page, "Trial").select_option("ARM")
    assert shown_request(page)["trial"] == {"column": "ARM", "target": "Flexible dose"}
    assert guesses(page) == {"Target trial": "Flexible dose"}
    press(page, "Put the form back")
    expect(answer).to_be_visible()

    # The choices stay for other data, but as guesses if its columns are not the same.
    give_file(page, "later.csv", example.data().replace(b"WEEKS", b"AVISIT"))
    assert {"Source arm": "Low dose", "Visit": "AVISIT"}.items() <= guesses(page).items()
    assert shown_request(page)["models"] == example.request()["models"]
    expect(answer).to_be_hidden()


def test_a_job_that_ends_after_the_form_changed_stays_hidden_and_one_can_be_cancelled(page, client):
    job = client.post("/v1/analyses", json=request_with(inference={"bootstrap": {"replicates": 10**6}})).json()
    try:
        reopen(page, job)
        expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"^0\."))
        press(page, "Cancel")
        expect(page.locator("#job-status")).to_contain_text("Cancelled")
    finally:  # or a failure here would hold up every later test's jobs
        client.post(f"/v1/analyses/{job['id']}/cancel")

    # A decimal comma must not pass for another number, or for the default.
    control(page, "Confidence level").fill("0,9")
    control(page, "Bootstrap").uncheck()
    unfold(page, "Intervals")
    press(page, "Run the analysis")
    expect(control(page, "Confidence level")).to_be_focused()
    expect(field(page, "/inference/level")).to_contain_text("valid number")

    control(page, "Confidence level").fill("0.9")
    held = []
    page.route("**/v1/analyses", lambda route: held.append(route))
    press(page, "Run the analysis")
    control(page, "Confidence level").fill("0.8")
    eventually(lambda: page.evaluate("0") or held)[0].continue_()  # a call lets Playwright run its handlers
    expect(page.locator("#job-status")).to_contain_text("Finished")
    expect(page.locator(".answer")).to_be_hidden()
    control(page, "Confidence level").fill("0.9")
    expect(page.locator(".answer")).to_contain_text("90% confidence interval")
    expect(page.locator(".answer")).to_be_visible()


def test_a_dropped_file_is_read_again_with_options(page):
    text = "STUDYID,ARM,CHG,START\nFLEX,Flexible dose,-99,01/02/2024\nFIXED,Low dose,2,03/04/2024\n"
    dragged = page.evaluate_handle(
        "text => { const all = new DataTransfer(); all.items.add(new File([text], 'few.csv')); return all }", text
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": dragged})
    order = field(page, "/day_first")
    expect(order).to_contain_text("the day or the month may come first")
    expect(order.locator("select")).to_be_focused()
    order.locator("select").select_option("February")
    press(page, "Read the file again")
    expect(page.locator("#profile")).to_contain_text("2024-02-01 to 2024-04-03")

    # Until the file is read with it, an option that has been typed must not seem to count.
    field(page, "/missing").locator("input").fill("-99")
    expect(page.locator("#analysis")).to_be_hidden()
    press(page, "Read the file again")
    expect(page.locator("#profile tr", has_text="CHG").locator("td")).to_have_text(["numeric", "1", "2"])


def test_guesses_for_visits_and_event_times(page):
    give_file(page, "visits.csv", data_path("visits.csv").read_bytes())
    assert guesses(page)["Visits after baseline"] == "Day 8, Day 15, Day 22, Day 28"
    press(page, "Move Day 28 earlier")
    request = shown_request(page)
    assert request["visits"]["order"][2:] == ["Day 28", "Day 22"]
    assert request["missing"]["outcome"] == "sequential"
    assert "Visits after baseline" not in guesses(page)

    # With no switch flag to guess, the page must not fall back on the effect in the whole arm.
    give_file(page, "times.csv", data_path("relapse.csv").read_bytes().replace(b"SWITCHFL", b"FLAG"))
    expect(page.locator("#data-status")).to_contain_text("times.csv has")
    assert {"Kind of outcome": "Time to an event", "Censored": "1"}.items() <= guesses(page).items()
    request = shown_request(page)
    assert request["outcome"]["censored"] == {"column": "CNSR", "yes": 1}
    assert request["switched"] == {}
    assert "visits" not in request


def test_choices_do_not_outlive_the_kind_of_data_that_they_were_made_for(page):
    times = read_frame("relapse.csv")
    visits = read_frame("visits.csv")
    take(page, "scores.csv", times.drop(columns="CNSR"))
    press(page, "These are all right")
    take(page, "times.csv", times.rename(columns={"CNSR": "CENSOR"}))
    assert guesses(page)["Kind of outcome"] == "Time to an event"

    take(page, "interim.csv", visits[visits.AVISIT != "Day 28"])
    press(page, "These are all right")
    take(page, "final.csv", visits.replace({"AVISIT": {"Day 28": "Day 28 (EOT)"}}))
    assert guesses(page) == {"Visits after baseline": "Day 8, Day 15, Day 22, Day 28 (EOT)"}


CODED = read_frame("two_trials.csv").assign(CHG=lambda frame: frame.CHG.mask(frame.index < 3, -99))


def missing_outcomes(page):
    return page.locator("#profile tr", has=page.locator("th", has_text=re.compile("^CHG$"))).locator("td").nth(1)


def test_a_new_file_is_read_with_the_last_files_options_but_for_those_that_drop_rows(page):
    status = page.locator("#data-status")
    take(page, "interim.csv", CODED)
    unfold(page, "How the file is read")
    field(page, "/missing").locator("input").fill("-99")
    field(page, "/footer_rows").locator("input").fill("2")
    press(page, "Read the file again")
    expect(status).to_contain_text("interim.csv has 560 rows")

    take(page, "final.csv", CODED)
    expect(status).to_contain_text("final.csv has 562 rows. The choices below are kept.")
    expect(status).to_contain_text("were set for this one: “Codes for missing” to -99.")
    expect(status).to_contain_text("count the rows of the last file: “Rows of footer” to 2.")
    expect(field(page, "/missing").locator("input")).to_have_value("-99")
    expect(missing_outcomes(page)).to_have_text("3")

    press(page, "Read it without them")
    expect(missing_outcomes(page)).to_have_text("0")
    expect(status).not_to_contain_text("last file")


def test_a_new_file_takes_the_options_of_an_opened_job_and_says_so_if_they_do_not_fit(page, client):
    dataset = upload(client, to_csv(CODED), missing="CHG:-99,-98", day_first="true")
    reopen(page, finished(client, request_with(dataset=dataset["id"], missing={"outcome": "drop"})))
    expect(page.locator(".answer")).to_be_visible()
    take(page, "final.csv", CODED)
    expect(missing_outcomes(page)).to_have_text("3")
    expect(field(page, "/day_first").locator("option:checked")).to_have_text("February")

    give_file(page, "other.csv", b"A,B\n1,2\n3,4\n")
    expect(page.locator("#data-status")).to_contain_text("other.csv was not read. These options of the last file")
    press(page, "Read it without them")
    expect(page.locator("#data-status")).to_contain_text("other.csv has 2 rows")


def test_a_placebo_is_never_guessed_as_a_compared_arm(page, trials):
    names = {"Flexible dose": "Drug 20-40 mg", "Low dose": "Drug 20 mg"}
    frame = trials.replace({"ARM": names, "STUDYID": {"FLEX": "Flexible, placebo-controlled"}})
    frame.loc[frame.ARM == "Placebo", "ARM"] = frame.STUDYID.map(
        {"Flexible, placebo-controlled": "Placebo (flexible)", "FIXED": "PBO_LOW"}
    )
    take(page, "unnamed.csv", frame)
    assert shown_request(page)["arm"] == {"column": "ARM"}
    assert guesses(page)["Target trial"] == "Flexible, placebo-controlled"

    start_afresh(page)
    take(page, "named.csv", frame.replace({"ARM": {new: old for old, new in names.items()}}))
    assert shown_request(page)["arm"] == {"column": "ARM", "target": "Flexible dose", "source": "Low dose"}


def test_a_visit_is_placed_by_the_time_in_its_name(page):
    names = {"Day 8": "Wk 1", "Day 15": "Visit 4 (Day 15)", "Day 22": "Week 3", "Day 28": "Week 8/EOT"}
    visits = read_frame("visits.csv").replace({"AVISIT": names})
    take(page, "visits.csv", visits)
    assert shown_request(page)["visits"]["order"] == list(names.values())

    start_afresh(page)
    take(page, "twice.csv", visits.replace({"AVISIT": {"Week 3": "Week 8"}}))
    assert "Visits after baseline" not in guesses(page)

    eighth_week = ["WEEK 08 - End of Treatment", "EOT (Week 8)", "EOT/ET/Week 8", "W8", "WEEK_8", "8 weeks", "V5 D56"]
    untimed = ["Day 1 (Baseline)", "Day -7", "Week 8 LOCF", "Week 4.1", "Follow-up Week 4", "Cycle 2 Day 1", "Visit 3"]
    script = "async (names) => names.map((await import('./page-files/visit-times.js')).daysOf)"
    assert page.evaluate(script, eighth_week) == [56] * len(eighth_week)
    assert page.evaluate(script, untimed) == [None] * len(untimed)


def test_a_reopened_job_can_lose_its_visits(page, client, case_datasets):
    reopen(page, finished(client, CASES["visits_gaps"]["request"] | {"dataset": case_datasets["visits.csv"]["id"]}))
    expect(page.locator(".answer")).to_be_visible()
    page.locator('[data-pointer="/visits"] input').first.uncheck()
    assert "sequential" not in json.dumps(shown_request(page))


def test_every_request_goes_through_the_form_unchanged(page, case_datasets):
    given = [(case["request"], case_datasets[case["data"]]) for case in CASES.values()]
    given += [(request, case_datasets[example.FILE_NAME]) for request in RARE_OPTIONS]
    given = [(request | {"dataset": dataset["id"]}, dataset) for request, dataset in given]
    # As a person wrote each, and as a job gives it back, with its defaults.
    given += [(AnalysisRequest(**request).model_dump(mode="json"), dataset) for request, dataset in given]
    script = """async (given) => {
      const form = new (await import("./page-files/analysis-form.js")).AnalysisForm(() => {});
      const read = JSON.parse(given).map((both) => (form.open(...both), [form.request, [...form.form.kept]]));
      return JSON.stringify([read, form.form.all.map(({ pointer }) => pointer)]);
    }"""
    read, pointers = json.loads(page.evaluate(script, json.dumps(given)))
    for (request, _), (back, kept) in zip(given, read, strict=True):
        assert AnalysisRequest(**back) == AnalysisRequest(**request)
        assert kept == []

    url = "https://receiver.example/ended"
    (request, dataset) = given[0]
    [(back, kept)], _ = json.loads(page.evaluate(script, json.dumps([(request | {"callback_url": url}, dataset)])))
    assert back["callback_url"] == url
    assert kept == [["/callback_url", url]]

    schemas = json.loads((ROOT / "openapi/openapi.json").read_text())["components"]["schemas"]
    # The first is chosen above the form, and the second is for services.
    elsewhere = {"/dataset", "/callback_url"}
    # A job gives these back in full, as a model in each of the form's fields.
    shorthands = {"/models", "/models/flexible"}
    assert schema_pointers(schemas, schemas["AnalysisRequest"]) - set(pointers) == elsewhere | shorthands


def test_several_sources_are_chosen_on_the_form_and_each_is_drawn(page, client, case_datasets):
    request = CASES["sources_two"]["request"]
    one_source = {part: request[part] | {"source": request[part]["source"][0]} for part in ("trial", "arm")}
    reopen(page, finished(client, request | one_source | {"dataset": case_datasets["programme.csv"]["id"]}))
    for label, level in (("Source trial", "YOUNGER"), ("Source arm", "56 mg")):
        press(page, f"Choose several: {label}")
        control(page, label).get_by_label(level).check()
    press(page, "Run the analysis")
    expect(page.get_by_text("had they stayed on Low dose or 56 mg")).to_be_visible()
    expect(page.get_by_role("img", name="The effect from each source trial")).to_be_visible()


def test_what_the_form_cannot_show_is_kept_and_its_refusal_stands_there(page, client):
    grid = {"source_outcome": ["YBL", {"stepwise": {"candidates": ["YBL", "WEEKS"]}}]}
    checks = {"models": grid, "placebo": {"arm": "Placebo"}, "tipping_point": {}, "omitted_covariate": {}}
    first = finished(client, request_with(sensitivity=checks, subgroups=["SEX"], inference={"cluster": "AGE"}))
    reopen(page, first)
    expect(page.locator("#kept")).to_contain_text("sensitivity.models.source_outcome")
    expect(page.get_by_role("row", name="Gap between")).to_contain_text("−1.36")
    control(page, "Outcome").select_option("WEEKS")
    press(page, "Run the analysis")
    expect(page.locator("#kept li")).to_be_focused()
    expect(page.locator("#kept .problem")).to_contain_text("WEEKS")

    control(page, "Outcome").select_option("CHG")
    control(page, "Name of this analysis").fill("Again")
    press(page, "Run the analysis")
    expect(page.locator("#job-title")).to_have_text("Again")
    assert shown_job(page, client)["request"] == first["request"] | {"name": "Again"}

    control(page, "Model grid").uncheck()
    assert "models" not in shown_request(page)["sensitivity"]
    control(page, "Model grid").check()
    press(page, "Remove sensitivity.models.source_outcome")
    assert shown_request(page)["sensitivity"]["models"] == {}

    reopen(page, {"id": "absent"})
    expect(page.locator("#problems")).to_contain_text("There is no analysis")
    expect(page.locator("#problems")).to_be_focused()
    expect(page.locator(".answer")).to_have_count(0)


def test_a_flexible_model_is_shown_and_can_be_run_again(page, client):
    first = finished(client, request_with(source_outcome={"flexible": "YBL + AGE + SEX"}))
    reopen(page, first)
    expect(page.locator("#result")).to_contain_text("Flexible: its curves and products spent")
    field(page, "/models/source_outcome/flexible").locator("textarea").fill("YBL + AGE")
    control(page, "Name of this analysis").fill("Again")
    press(page, "Run the analysis")
    expect(page.locator("#job-title")).to_have_text("Again")
    assert shown_job(page, client)["request"]["models"]["source_outcome"] == {"flexible": "YBL + AGE"}
    assert client.get(f"/v1/analyses/{first['id']}/plots/source_outcome_curves.svg").text.startswith("<svg")


def test_the_page_rounds_as_the_report_does(page):
    pairs = [(-0.001, 2.3), (12345.678, 150), (0.03456, 0.0123), (0, None), (-7.5, None), (0.999, 0.001)]
    rays = {"shape": "two_rays", "bounded": False, "lower": None, "upper": None, "level": 0.95}
    rays |= {"excluded": {"lower": -1, "upper": 2, "level": 0.95}}
    script = """async ([pairs, rays]) => {
      const { number, interval } = await import("./page-files/words.js");
      return [...pairs.map((pair) => number(...pair)), interval(rays, 1)];
    }"""
    expected = [*(words.number(*pair) for pair in pairs), words.interval(Fieller(**rays), 1)]
    assert page.evaluate(script, [pairs, rays]) == expected

    risks = [(0.0699, 0.0994), (-0.31, 0.12), (0.0012, 0.0004), (0.045, None), (0, None), (None, 0.1)]
    script = """async (risks) => {
      const units = (await import("./page-files/effect-units.js")).unitsOf({ outcome: { family: "binomial" } });
      return risks.map((risk) => units.number(...risk));
    }"""
    assert page.evaluate(script, risks) == [words.number(*risk, percent=True) for risk in risks]


def test_hostile_text_stays_text_in_the_page_and_in_what_is_copied(page, client, trials, tmp_path):
    column = f"age {HOSTILE}"
    arm = f"Flexible {HOSTILE}"
    title = f"END {HOSTILE} \x9b \u202e"
    frame = trials.rename(columns={"AGE": column}).replace({"ARM": {"Flexible dose": arm}})
    give_file(page, "<b>bold.csv", to_csv(frame))
    assert guesses(page)["Target arm"] == arm
    press(page, "These are all right")
    type_models(page, "YBL")
    covariates(page).get_by_label(column).check()
    control(page, "Name of this analysis").fill(title)
    unfold(page, "Subgroups")
    field(page, "/subgroups").locator("textarea").fill("`<script>alert(1)</script>`")
    press(page, "Run the analysis")
    expect(field(page, "/subgroups").locator(".problem")).to_contain_text("<script>alert(1)</script>")
    field(page, "/subgroups").locator("textarea").fill("")
    press(page, "Run the analysis")
    job = shown_job(page, client)
    assert job["name"] == title
    assert job["request"]["arm"]["target"] == arm
    assert len(job["result"]["models"]["target_outcome"]["coefficients"]) == 3
    expect(page.locator(".answer")).to_contain_text(arm)
    expect(page.locator("#earlier a").first).to_contain_text(HOSTILE)
    expect_a_plot(page)
    expect(page.locator("main script, main img:not([src^='blob:']), #data-status b")).to_have_count(0)

    unfold(page, "The request")
    need("curl")
    for language, command in (("curl", ["sh"]), ("Python", [sys.executable])):
        press(page, f"Copy as {language}")
        expect(page.get_by_text("Copied.")).to_have_count(1 + (language == "Python"))
        code = page.evaluate("navigator.clipboard.readText()")
        assert all(line.isprintable() for line in code.split("\n"))
        subprocess.run(command, input=code.encode(), cwd=tmp_path, env=environment(no_proxy="*"), check=True)
    jobs = client.get("/v1/analyses", params={"dataset": job["request"]["dataset"]}).json()["items"]
    assert [(other["status"], other["request"]) for other in jobs] == [("succeeded", job["request"])] * 3
    assert list(tmp_path.iterdir()) == []


def test_by_keyboard_alone_on_a_narrow_screen(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.once("filechooser", lambda chooser: chooser.set_files(data_path("sites.csv")))
    tab_to(page, page.locator("#choose-file"))
    page.keyboard.press("Enter")
    expect(page.locator("#data-status")).to_be_focused()
    tab_to(page, covariates(page).get_by_label("BASE", exact=True))
    page.keyboard.press("Space")
    tab_to(page, page.locator("#confirm-guesses"))
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    expect(page.locator("#job-title")).to_be_focused()
    expect(page.locator("#job").get_by_role("status").first).to_contain_text("Finished")
    tab_to(page, page.get_by_role("button", name="Patients (CSV)"))

    page.evaluate("document.querySelectorAll('#analysis details, #data details').forEach((fold) => fold.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    unnamed = r"- (?:textbox|combobox|checkbox|button|link)(?! \").*"
    assert re.findall(unnamed, page.locator("body").aria_snapshot()) == []


def test_with_a_key_behind_a_prefix_with_or_without_its_slash(tab, guarded):
    key = guarded.key
    with watched(tab, guarded.origin) as page:
        addresses = []
        page.on("request", lambda request: addresses.append(request.url))
        page.goto(f"{guarded.origin}/doseswitch")
        give_key(page, "wrong")
        expect(page.get_by_role("dialog")).to_contain_text("That key was refused")
        give_key(page, f" {key} ")
        press(page, "Run the synthetic example")
        expect(page.locator(".answer")).to_be_visible()
        page.goto(page.url.replace("/doseswitch#", "/doseswitch/#"))
        assert "/doseswitch/#job=" in page.url
        expect(page.locator(".answer")).to_contain_text("5.03 lower")
        expect_a_plot(page)
        assert download(page, "Patients (CSV)").startswith(b"row,")

        assert key not in page.content() + page.url + "".join(addresses)
        assert page.context.storage_state() == {"cookies": [], "origins": []}
        assert all(url.startswith((f"{guarded.origin}/doseswitch", "blob:")) for url in addresses)
        variables = environment(no_proxy="*", DOSESWITCH_API_KEY=key)
        code = page.locator("#snippets pre").first.text_content()
        run = subprocess.run(["sh"], input=code, env=variables, capture_output=True, text=True, check=True)
        assert json.loads(run.stdout)["status"] == "succeeded"

        press(page, "Forget the key")
        expect(page.get_by_role("dialog")).to_be_visible()
        expect(page.locator(".answer")).to_have_count(0)


def test_a_key_without_the_data_scope_can_analyse_what_is_stored(tab, guarded):
    headers = {"Authorization": f"Bearer {guarded.new_key('shared')}"}
    for number in range(9):
        guarded.client.post("/v1/analyses", json=request_with(name=f"Job {number}"), headers=headers)
    with watched(tab, guarded.origin) as page:
        page.goto(f"{guarded.origin}/doseswitch/")
        give_key(page, guarded.new_key("shared", "--scopes", "results,submit"))
        press(page, "Show older analyses")
        expect(page.locator("#earlier a")).to_have_text([f"Job {number}" for number in reversed(range(9))])

        give_file(page, "trials.csv", example.data())
        expect(page.locator("#data-problems")).to_contain_text(re.compile("That is not allowed.*data"))
        press(page, example.FILE_NAME)
        press(page, "These are all right")
        type_models(page, "YBL")
        press(page, "Run the analysis")
        expect(page.locator(".answer")).to_be_visible()
        expect(page.locator("button.download")).to_have_text(["Report (HTML)", "Report (Word)"])
        press(page, "Forget the key")
        expect(page.get_by_role("dialog")).to_be_visible()


def test_the_manuals_dashboard_calls_from_another_origin(tab, guarded):
    code = re.search(r"```js\n(.*?)```", (ROOT / "docs/page.md").read_text(), re.DOTALL)[1]
    with watched(tab, guarded.origin, guarded.url) as page:
        page.goto(f"{guarded.origin}/dashboard")
        given = [guarded.url, guarded.key, example.request(), example.data().decode()]
        script = f"""async ([service, key, request, text]) => {{
          const file = new File([text], "trials.csv");
          {code}
          await image.decode();
          return [job.result.estimates.doubly_robust.estimate, image.naturalWidth > 300];
        }}"""
        assert page.evaluate(script, given) == [pytest.approx(-5.03152597642), True]
