"""An empty A4 document with the report's styles, so that a company's template can restyle it by name."""

from dataclasses import dataclass
from datetime import UTC, datetime

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml.ns import nsdecls
from docx.oxml.parser import parse_xml
from docx.shared import Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph

from doseswitch.reports.text.words import shortened

TEXT_WIDTH = Mm(166)
TALLEST_PICTURE = Mm(215)
_MARGIN = Mm(22)
_FONT = "Arial"
_CODE_FONT = "Courier New"
_INK = "222222"
_GREY = "555555"
# The declaration of Word's XML namespace.
_W = nsdecls("w")


@dataclass(frozen=True)
class _ParagraphStyle:
    """How a kind of paragraph looks. The font's size, and the spaces before and after, are in points."""

    size: float
    before: float = 0
    after: float = 6
    bold: bool = False
    colour: str = _INK
    font: str = _FONT
    keep_with_next: bool = False
    right: bool = False
    bar: tuple[str, str] | None = None
    """The colours of a line on its left, and of its ground."""


_PARAGRAPH_STYLES = {
    "Normal": _ParagraphStyle(10),
    "Title": _ParagraphStyle(17, after=12, bold=True),
    "Heading 1": _ParagraphStyle(13, before=18, bold=True, keep_with_next=True),
    "Heading 2": _ParagraphStyle(10.5, before=12, after=4, bold=True, keep_with_next=True),
    "List Bullet": _ParagraphStyle(10, after=3),
    "Caption": _ParagraphStyle(9, before=10, after=4, bold=True, keep_with_next=True),
    "Footer": _ParagraphStyle(8, after=0, colour=_GREY, right=True),
    "Picture": _ParagraphStyle(10, before=8, after=0, keep_with_next=True),
    "Figure Caption": _ParagraphStyle(9, before=2, after=10, colour=_GREY),
    "Answer": _ParagraphStyle(11, before=4, after=8, bar=("0072B2", "F1F7FB")),
    "Alarm": _ParagraphStyle(11, before=4, after=10, bar=("D55E00", "FBE9E0")),
    "Warning": _ParagraphStyle(10, before=4, bar=("E69F00", "FDF7EA")),
    "Serious Warning": _ParagraphStyle(10, before=4, bar=("B3261E", "FBE9E7")),
    "Minor Warning": _ParagraphStyle(9, before=4, bar=("999999", "F6F6F6")),
    "Note": _ParagraphStyle(8.5, after=3, colour=_GREY),
    "Listing": _ParagraphStyle(8, after=0, font=_CODE_FONT),
    "Table Text": _ParagraphStyle(8.5, before=2, after=2),
    "Table Number": _ParagraphStyle(8.5, before=2, after=2, right=True),
}
_TABLE_STYLE = f"""<w:style {_W} w:type="table" w:customStyle="1" w:styleId="ReportTable">
<w:name w:val="Report Table"/>
<w:tblPr><w:tblBorders>
<w:top w:val="single" w:sz="6" w:color="888888"/><w:bottom w:val="single" w:sz="6" w:color="888888"/>
<w:insideH w:val="single" w:sz="4" w:color="E4E4E4"/>
</w:tblBorders><w:tblCellMar><w:left w:w="70" w:type="dxa"/><w:right w:w="70" w:type="dxa"/></w:tblCellMar></w:tblPr>
</w:style>"""


def new_document(title: str) -> Document:
    """An empty A4 document with the report's styles, and with page numbers in its footer."""
    document = docx.Document()

    page = document.sections[0]
    page.page_width = Mm(210)
    page.page_height = Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = _MARGIN

    properties = document.core_properties
    properties.title = shortened(title, 255)
    properties.author = properties.last_modified_by = "doseswitch"
    properties.comments = ""
    properties.created = properties.modified = datetime.now(UTC)

    for name, look in _PARAGRAPH_STYLES.items():
        _set_style(document, name, look)
    document.styles.add_style("Code", WD_STYLE_TYPE.CHARACTER).font.name = _CODE_FONT
    document.styles.element.append(parse_xml(_TABLE_STYLE))
    footer = page.footer.paragraphs[0]
    for words, code in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
        footer.add_run(words)
        add_field(footer, code, 1)
    return document


def add_field(paragraph: Paragraph, code: str, shown: int) -> None:
    """Append a field, which reads `shown` until Word evaluates it. So `code` must never be a caller's text."""
    paragraph._p.append(parse_xml(f'<w:fldSimple {_W} w:instr="{code}"><w:r><w:t>{shown}</w:t></w:r></w:fldSimple>'))


def _set_style(document: Document, name: str, look: _ParagraphStyle) -> None:
    styles = document.styles
    if name not in styles:
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    style = styles[name]
    # The template's theme fonts would outrank a named one.
    for unwanted in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
        unwanted.getparent().remove(unwanted)
    if look.bar:
        line, ground = look.bar
        border = f'<w:pBdr {_W}><w:left w:val="single" w:sz="24" w:space="6" w:color="{line}"/></w:pBdr>'
        shade = f'<w:shd {_W} w:val="clear" w:color="auto" w:fill="{ground}"/>'
        style.element.get_or_add_pPr().extend([parse_xml(border), parse_xml(shade)])
        style.paragraph_format.left_indent = Pt(9)
        style.paragraph_format.keep_together = True

    font = style.font
    font.name = look.font
    font.size = Pt(look.size)
    font.color.rgb = RGBColor.from_string(look.colour)
    font.bold = look.bold or None

    layout = style.paragraph_format
    layout.space_before = Pt(look.before)
    layout.space_after = Pt(look.after)
    layout.line_spacing = 1.1
    layout.keep_with_next = look.keep_with_next
    layout.widow_control = True
    layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT if look.right else None
