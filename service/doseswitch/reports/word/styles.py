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

TEXT_WIDTH, TALLEST_PICTURE = Mm(166), Mm(215)
_W = nsdecls("w")
_FONT, _CODE_FONT, _INK, _GREY = "Arial", "Courier New", "222222", "555555"


@dataclass(frozen=True)
class _Look:
    """Sizes and spaces are in points."""

    size: float
    before: float = 0
    after: float = 6
    bold: bool = False
    colour: str = _INK
    font: str = _FONT
    leads: bool = False
    """It stays on the page of what follows."""
    right: bool = False
    bar: tuple[str, str] | None = None
    """The colours of a line on its left, and of its ground."""


_LOOKS = {
    "Normal": _Look(10),
    "Title": _Look(17, after=12, bold=True),
    "Heading 1": _Look(13, 18, bold=True, leads=True),
    "Heading 2": _Look(10.5, 12, 4, bold=True, leads=True),
    "List Bullet": _Look(10, after=3),
    "Caption": _Look(9, 10, 4, bold=True, leads=True),
    "Footer": _Look(8, after=0, colour=_GREY, right=True),
    "Picture": _Look(10, 8, 0, leads=True),
    "Figure Caption": _Look(9, 2, 10, colour=_GREY),
    "Answer": _Look(11, 4, 8, bar=("0072B2", "F1F7FB")),
    "Alarm": _Look(11, 4, 10, bar=("D55E00", "FBE9E0")),
    "Warning": _Look(10, 4, bar=("E69F00", "FDF7EA")),
    "Note": _Look(8.5, after=3, colour=_GREY),
    "Listing": _Look(8, after=0, font=_CODE_FONT),
    "Table Text": _Look(8.5, 2, 2),
    "Table Number": _Look(8.5, 2, 2, right=True),
}
_TABLE_STYLE = f"""<w:style {_W} w:type="table" w:customStyle="1" w:styleId="ReportTable">
<w:name w:val="Report Table"/>
<w:tblPr><w:tblBorders>
<w:top w:val="single" w:sz="6" w:color="888888"/><w:bottom w:val="single" w:sz="6" w:color="888888"/>
<w:insideH w:val="single" w:sz="4" w:color="E4E4E4"/>
</w:tblBorders><w:tblCellMar><w:left w:w="70" w:type="dxa"/><w:right w:w="70" w:type="dxa"/></w:tblCellMar></w:tblPr>
</w:style>"""


def new_document(title: str) -> Document:
    document = docx.Document()
    page, about = document.sections[0], document.core_properties
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(22)
    about.title, about.author, about.last_modified_by = shortened(title, 255), "doseswitch", "doseswitch"
    about.comments, about.created, about.modified = "", datetime.now(UTC), datetime.now(UTC)
    for name, look in _LOOKS.items():
        _set_style(document, name, look)
    document.styles.add_style("Code", WD_STYLE_TYPE.CHARACTER).font.name = _CODE_FONT
    document.styles.element.append(parse_xml(_TABLE_STYLE))
    footer = page.footer.paragraphs[0]
    for words, code in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
        footer.add_run(words)
        add_field(footer, code, 1)
    return document


def add_field(paragraph: Paragraph, code: str, shown: int) -> None:
    """Word evaluates `code`, so it is never a caller's text."""
    paragraph._p.append(parse_xml(f'<w:fldSimple {_W} w:instr="{code}"><w:r><w:t>{shown}</w:t></w:r></w:fldSimple>'))


def _set_style(document: Document, name: str, look: _Look) -> None:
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
        style.paragraph_format.left_indent, style.paragraph_format.keep_together = Pt(9), True
    font, layout = style.font, style.paragraph_format
    font.name, font.size, font.color.rgb = look.font, Pt(look.size), RGBColor.from_string(look.colour)
    font.bold = look.bold or None
    layout.space_before, layout.space_after, layout.line_spacing = Pt(look.before), Pt(look.after), 1.1
    layout.keep_with_next, layout.widow_control = look.leads, True
    layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT if look.right else None
