"""An element's words as runs of a paragraph. A run holds text alone, which Word never evaluates."""

import re
from collections.abc import Iterator

from docx.text.paragraph import Paragraph

from doseswitch.reports.word.elements import Element

_STYLES = {"strong": "Strong", "em": "Emphasis", "code": "Code"}


def add_text(paragraph: Paragraph, element: Element, *, bold: bool = False) -> None:
    """Append the element's text to the paragraph. White space collapses, as in a browser."""
    after_space = True
    for piece, style in _pieces(element, None):
        text = re.sub(r"[ \t\r\n]+", " ", piece)
        if after_space:
            text = text.removeprefix(" ")
        if not text:
            continue
        run = paragraph.add_run(text, style)
        if bold:
            run.bold = True
        after_space = text.endswith(" ")


def _pieces(element: Element, style: str | None) -> Iterator[tuple[str, str | None]]:
    """Each stretch of text in the element, with the name of its character style."""
    for part in element.content:
        if isinstance(part, str):
            yield part, style
        else:
            yield from _pieces(part, _STYLES.get(part.tag, style))
