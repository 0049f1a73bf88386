"""One frame, saved in every format and form; and tables as plain Python."""

import csv
import gzip
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pyreadstat

from doseswitch.tables.options import ReadOptions
from doseswitch.tables.reading import read_table
from doseswitch.tables.stored import from_parquet, to_parquet


def read(content, **options):
    """The table as it comes back from storage, and the notes."""
    table, notes = read_table(content.encode() if isinstance(content, str) else content, ReadOptions(**options))
    return from_parquet(to_parquet(table)), notes


def cells(column):
    numbers = column.type == "numeric"
    return [None if np.isnan(value) else value if numbers else column.spell(value) for value in column.values]


def contents(table):
    return {name: cells(column) for name, column in table.columns.items()}


def by_pyreadstat(write, frame, **options):
    with tempfile.TemporaryDirectory() as folder:
        write(frame, path := Path(folder) / "file", **options)
        return path.read_bytes()


def in_memory(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def workbook(**sheets):
    """Each sheet is a list of rows."""
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return in_memory(book.save)


def rows(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def dataset_json(frame):
    columns = [{"name": name, "dataType": "double" if frame[name].dtype.kind in "if" else "string"} for name in frame]
    return {"datasetJSONVersion": "1.1.0", "records": len(frame), "columns": columns, "rows": rows(frame)}


def text(frame, encoding="utf-8", **options):
    return frame.to_csv(**{"index": False} | options).encode(encoding)


def as_r(frame, *, header_cell):
    def cell(value):
        return "NA" if value is None else f'"{value}"' if isinstance(value, str) else str(value)

    lines = [[""] * header_cell + list(frame), *([str(number), *row] for number, row in enumerate(rows(frame), 1))]
    return "".join(",".join(map(cell, line)) + "\n" for line in lines).encode()


def short_names(frame):
    return frame.rename(columns={"RESPONDER": "RESP"})


def coded(frame):
    return frame.astype(dict.fromkeys(["STUDYID", "ARM", "ETHNIC", "SEX", "PRIOR", "SWITCHFL"], "category"))


def sloppy(frame):
    frame = frame.assign(ARM=frame.ARM.where(frame.index % 3 > 0, frame.ARM.str.swapcase() + " "))
    return frame.rename(columns=lambda name: f" {name.lower()} ")


FORMS = {
    "bom": lambda f: text(f, "utf-8-sig", lineterminator="\r\n"),
    "utf16_tabs": lambda f: text(f, "utf-16", sep="\t"),
    "utf16_unmarked": lambda f: text(f, "utf-16-be"),
    "cp1252": lambda f: text(f.assign(TOWN="Liège"), "cp1252"),
    "mac_line_ends": lambda f: text(f, lineterminator="\r"),
    "decimal_commas": lambda f: text(f, sep=";", decimal=","),
    "quoted_decimal_commas": lambda f: text(f, decimal=","),
    "pipes": lambda f: text(f, sep="|"),
    "sep_line": lambda f: b"sep=;\r\n" + text(f, sep=";"),
    "thousands": lambda f: text(f.assign(AGE=(f.AGE * 365).map("{:,}".format))),
    "minus": lambda f: text(f).replace(b"-", "−".encode()),
    "titles": lambda f: b"Listing 16.2\nExported:,2024-01-03\n\n" + text(f),
    "padded_titles": lambda f: b"Listing" + b"," * 17 + b"\n" + text(f) + b"," * 17 + b"\n \n",
    "trailing_separators": lambda f: text(f).replace(b"\n", b",\n").replace(b",\n", b"\n", 1),
    "empty_column": lambda f: b"".join(b"," + line for line in text(f).splitlines(keepends=True)),
    "spaces": lambda f: text(f, quoting=csv.QUOTE_NONNUMERIC).replace(b",", b", "),
    "pandas_index": lambda f: text(f, index=True),
    "r_csv": lambda f: as_r(f, header_cell=True),
    "r_table": lambda f: as_r(f, header_cell=False),
    "sloppy": lambda f: text(sloppy(f)),
    "sas_missing": lambda f: text(f, na_rep="."),
    "excel_missing": lambda f: text(f, na_rep="#N/A"),
    "xlsx": lambda f: workbook(Notes=[["Read me"]], Data=[["Title"], [], list(f), *rows(f)]),
    "parquet": lambda f: coded(f).to_parquet(),
    "json": lambda f: f.to_json(orient="records").encode(),
    "json_lines": lambda f: f.to_json(orient="records", lines=True).encode(),
    "dataset_json": lambda f: json.dumps(dataset_json(f)).encode(),
    "xpt5": lambda f: by_pyreadstat(pyreadstat.write_xport, short_names(f), file_format_version=5),
    "xpt8": lambda f: by_pyreadstat(pyreadstat.write_xport, f),
    "dta": lambda f: by_pyreadstat(pyreadstat.write_dta, f),
    "dta_coded": lambda f: in_memory(coded(f).astype({"HEIGHTBL": "float32"}).to_stata, write_index=False),
    "sav": lambda f: by_pyreadstat(pyreadstat.write_sav, f),
    "zsav": lambda f: by_pyreadstat(pyreadstat.write_sav, f, compress=True),
    "gzip_csv": lambda f: gzip.compress(text(f)),
    "gzip_xpt": lambda f: gzip.compress(FORMS["xpt8"](f)),
}
