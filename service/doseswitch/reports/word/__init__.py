"""The report as a Word file. It is made from the HTML page, so that the report's text is written once."""

from pathlib import Path

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"


def names_word_file(path: Path) -> bool:
    """Whether a report that is saved under this name should be a Word file."""
    return path.suffix.lower() == ".docx"


def to_word(page: str) -> bytes:
    """The .docx file of an HTML report, whose plots must be bitmaps: see `pages.in_bitmaps`."""
    from doseswitch.reports.word.writer import write  # python-docx takes a while to load

    return write(page)
