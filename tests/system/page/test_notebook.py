"""What a notebook shows of a result, in a browser."""

import doseswitch
from doseswitch.analysis.request import AnalysisRequest
from tests.support.browser import quiet_page
from tests.support.data import WITH_ADDONS

SIMULATION = {"preset": {"setting": 2, "arm_size": [100, 60]}, "replicates": 30, "seed": 1}


def test_a_result_prints_shows_and_saves_itself(trials, tmp_path):
    label = "<img src=x onerror=alert(1)>"
    request = WITH_ADDONS | {"arm": WITH_ADDONS["arm"] | {"source": label}}
    analysed = doseswitch.analyze(
        trials.replace(WITH_ADDONS["arm"]["source"], label), AnalysisRequest(dataset="", **request)
    )
    simulated = doseswitch.simulate(SIMULATION)
    assert "doubly_robust       -5.032" in repr(analysed)
    assert "at 60 an arm" in repr(simulated)
    with quiet_page() as page:
        for result, words in ((analysed, [label, "−5.03", "Anchored effect", "BCa"]), (simulated, ["Coverage"])):
            page.set_content(result._repr_html_())
            assert [word for word in words if word not in page.inner_text("body")] == []
            assert page.locator("img, style, script").count() == 0
            assert "<svg" in result.save_report(tmp_path / "report.html").read_text()
