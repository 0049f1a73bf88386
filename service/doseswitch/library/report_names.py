"""The names under which a report may be saved. It is HTML or Word, and no name may promise another format."""

from pathlib import Path

from doseswitch.errors import refusal

# Any other ending, such as that of report.v2, names no format, and gets HTML.
_CURES = {
    "pdf ps eps xps": "For a PDF, open either one and print it to PDF.",
    "doc docm dot dotx dotm rtf odt fodt ott pages wpd wps": "Word can save the .docx file in other formats.",
    "xls xlsx xlsm xlsb ods numbers csv tsv parquet feather arrow xpt sas7bdat sav dta rds rda rdata": (
        "For the figures as a table, use result.table() in Python."
    ),
    "png jpg jpeg gif bmp tif tiff svg svgz webp avif heic emf wmf": (
        'For a picture, use result.plot("forest").save() in Python.'
    ),
    "json jsonl ndjson xml yaml yml toml pkl pickle": (
        'For JSON, use result.model_dump(mode="json") in Python, or --json with the command.'
    ),
    "txt text md markdown rst": "For plain text, use str(result) in Python, or keep what the command prints.",
    "ppt pptx pptm pps ppsx odp key odg tex latex typ rmd qmd ipynb epub mobi zip gz bz2 xz zst 7z tar tgz rar": "",
}
_CURE_BY_ENDING = {ending: cure for endings, cure in _CURES.items() for ending in endings.split()}


def check_report_name(path: Path) -> None:
    """Refuse a name that ends as the files of another format do. No program would open the report under it."""
    _, dot, ending = path.name.lower().rstrip(". ").rpartition(".")
    if dot and ending in _CURE_BY_ENDING:
        detail = f"A report cannot be saved as .{ending}. End its name in .html, or in .docx for Word."
        raise refusal("invalid_request", f"{detail} {_CURE_BY_ENDING[ending]}".strip())
