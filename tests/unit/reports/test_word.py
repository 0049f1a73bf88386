"""The report as a Word file."""

import re

import docx
import pytest

import doseswitch
from doseswitch.reports.plots import renderer
from doseswitch.reports.plots.simulation import simulation_plots
from doseswitch.reports.word.elements import parse
from tests.support.data import data_path, read_frame, request_with
from tests.support.reports import page_of, spaced, table_of, word_of

FIELD = '{ INCLUDETEXT "x" } </w:t></w:r><w:fldSimple w:instr="DDE"/> &amp; <b>'


@pytest.fixture(scope="module")
def page():
    checks = {"models": {"source_outcome": ["YBL", "COUNTRY"]}, "tipping_point": {}, "placebo": {"arm": "Placebo"}}
    request = request_with(sensitivity=checks, inference={"bootstrap": {"replicates": 20, "seed": 1}})
    return page_of(doseswitch.analyze(data_path("two_trials.csv"), request))


@pytest.fixture(scope="module")
def document(page):
    return word_of(page)


def all_text(document):
    return "".join(document.element.body.xpath(".//w:t/text()"))


def test_it_has_the_pages_text_in_the_pages_order(page, document):
    unnumbered = re.sub(r"(Table|Figure) \d+\. ", "", all_text(document))
    assert "".join(unnumbered.split()) == "".join(parse(page).first("body").text.split())


def test_its_parts_are_words_own(page, document):
    styled = [(paragraph.style.name, paragraph.text) for paragraph in document.paragraphs]
    assert [style for style, _ in styled[:3]] == ["Title", "Answer", "Heading 1"]
    assert [text for style, text in styled if style == "Heading 1"] == [
        heading.text for heading in parse(page).all("h2")
    ]
    tables = [[[spaced(cell.text) for cell in row.cells] for row in table.rows] for table in document.tables]
    assert table_of(page, "The effect, by estimator") in tables
    body, wanted = document.element.body, page.count("<table>")
    assert len(body.xpath("w:tbl/w:tr[1]/w:trPr/w:tblHeader")) == wanted
    assert body.xpath(".//w:fldSimple[contains(@w:instr, 'SEQ Table')]//w:t/text()") == [
        str(number + 1) for number in range(wanted)
    ]
    assert body.xpath(".//wp:docPr/@descr") == re.findall(r'aria-label="(.*?)"', page.replace("&#39;", "'"))
    assert document.sections[0].footer._element.xpath(".//w:fldSimple/@w:instr") == ["PAGE", "NUMPAGES"]


def test_a_long_table_of_prose_may_run_over_a_page_but_a_short_one_may_not(document):
    def is_kept_whole(first_heading):
        table = next(table for table in document.tables if table.cell(0, 0).text == first_heading)
        return table.rows[-2].cells[0].paragraphs[0].paragraph_format.keep_with_next

    assert is_kept_whole("Estimator")
    assert not is_kept_whole("Check")


def test_callers_text_stays_text():
    arm = f"{FIELD}\x0b\x01\ufffe."
    request = request_with(name=arm, arm={"column": "ARM", "target": "Flexible dose", "source": arm})
    document = word_of(page_of(doseswitch.analyze(read_frame("two_trials.csv").replace("Low dose", arm), request)))
    assert document.paragraphs[0].text == f"{FIELD} ."
    assert FIELD in document.paragraphs[1].text
    codes = set(document.element.body.xpath(".//@w:instr | .//w:instrText"))
    assert codes == {r"SEQ Table \* ARABIC", r"SEQ Figure \* ARABIC"}


def test_the_files_name_decides_its_form_and_both_need_vega(tmp_path, monkeypatch):
    result = doseswitch.simulate({"preset": {"setting": 1}, "replicates": 10, "seed": 1})
    pictures = docx.Document(result.save_report(tmp_path / "design.DOCX")).inline_shapes
    assert len(pictures) == len(simulation_plots(result))
    for picture in pictures:
        assert 80 < picture.width.mm <= 166
    monkeypatch.setattr(renderer, "find_spec", lambda _: None)
    for name in ("a.html", "a.docx"):
        with pytest.raises(doseswitch.RefusalError, match="lacks vl-convert-python"):
            result.save_report(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["design.DOCX"]
