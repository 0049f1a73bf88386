"""Each block of the HTML page as its like in Word."""

import base64
import io
import re
from collections import Counter

from docx.shared import Emu

from doseswitch.reports.word.elements import Element, parse
from doseswitch.reports.word.styles import TALLEST_PICTURE, TEXT_WIDTH, add_field, new_document
from doseswitch.reports.word.tables import add_table
from doseswitch.reports.word.text import add_text

_BY_TAG = {"h1": "Title", "h2": "Heading 1", "h3": "Heading 2", "li": "List Bullet", "p": "Normal"}
_BY_CLASS = {
    "alarm": "Alarm",
    "answer": "Answer",
    "warning serious": "Serious Warning",
    "warning caution": "Warning",
    "warning note": "Minor Warning",
    "note": "Note",
}
_BLOCK_LETTERS = {"h3": "h", "p": "p", "div": "t", "figure": "t"}
# At this size of a pixel, a plot's letters are as large as a table's. An EMU is Word's unit of length.
_EMU_PER_PIXEL = 8600


def write(page: str) -> bytes:
    """The .docx file of an HTML report whose plots are bitmaps."""
    body = parse(page).first("body")
    writer = _WordWriter(body.first("h1").text)
    writer.add(body)
    file = io.BytesIO()
    writer.document.save(file)
    return file.getvalue()


def _openers(blocks: list[Element]) -> set[int]:
    """The places of paragraphs between a heading and its table or plot, which stay on one page with both."""
    # With a letter for each block, a pattern can find a heading, one or two paragraphs, and a table or plot.
    letters = "".join(_BLOCK_LETTERS.get(block.tag, "-") for block in blocks)
    return {place for found in re.finditer("h(p{1,2})t", letters) for place in range(*found.span(1))}


class _WordWriter:
    def __init__(self, title: str) -> None:
        self.document = new_document(title)
        self._captions = Counter[str]()

    def add(self, block: Element) -> None:
        """Append a block of the page, and all that it holds, to the document."""
        match block.tag:
            case "body" | "div" | "ul":
                openers = _openers(block.children)
                for place, child in enumerate(block.children):
                    self.add(child)
                    if place in openers:
                        self.document.paragraphs[-1].paragraph_format.keep_with_next = True
            case "table":
                self._caption("Table", block.first("caption"), "Caption")
                add_table(self.document, block.first("thead").children, block.first("tbody").children)
            case "dl":
                pairs = zip(block.all("dt"), block.all("dd"), strict=True)
                rows = [Element("tr", content=[*pair]) for pair in pairs]
                if rows:
                    add_table(self.document, [], rows)
            case "figure":
                self._picture(block)
                self._caption("Figure", block.first("figcaption"), "Figure Caption")
            case "pre":
                self.document.add_paragraph(block.text, "Listing")
            case _:
                # An unknown tag fails here, rather than leave its text out of the file.
                style = _BY_CLASS.get(block.kind, _BY_TAG[block.tag])
                add_text(self.document.add_paragraph(style=style), block)

    def _caption(self, series: str, words: Element, style: str) -> None:
        """Numbered by a field, so that the numbers follow when it is pasted into a study report."""
        self._captions[series] += 1
        paragraph = self.document.add_paragraph(f"{series} ", style)
        add_field(paragraph, rf"SEQ {series} \* ARABIC", self._captions[series])
        paragraph.add_run(". ")
        add_text(paragraph, words)

    def _picture(self, figure: Element) -> None:
        image = figure.first("image").attributes
        width = int(image["width"]) * _EMU_PER_PIXEL
        height = int(image["height"]) * _EMU_PER_PIXEL
        shrinkage = min(1, TEXT_WIDTH / width, TALLEST_PICTURE / height)
        fitted = Emu(int(width * shrinkage))
        png = io.BytesIO(base64.b64decode(image["href"].partition(",")[2]))
        picture = self.document.add_paragraph(style="Picture").add_run().add_picture(png, fitted)
        picture._inline.docPr.set("descr", figure.first("div").attributes["aria-label"])
