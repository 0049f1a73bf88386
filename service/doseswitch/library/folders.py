"""The data files that a folder or a pattern such as adam/*.xpt stands for."""

import glob
from pathlib import Path

from doseswitch.errors import refusal

# A file's content tells its format. But among a folder's programs and documents, only its name marks it as data.
_DATA_ENDINGS = ".xpt .sas7bdat .csv .tsv .xlsx .parquet .json .ndjson .jsonl .dsjc .rds .rda .rdata .sav .zsav .dta"
_COMPRESSED_ENDINGS = ".gz .bz2 .xz .zst .zip"


def data_files_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """A folder's data files, and its other files, each by name. Hidden files and subfolders are in neither."""
    # Excel keeps a lock named ~$… beside a workbook that is open.
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    endings = (*_DATA_ENDINGS.split(), *_COMPRESSED_ENDINGS.split())
    data_files = [path for path in files if path.suffix.lower() in endings]
    if not data_files:
        cure = "Name the folder of each study, or the files themselves."
        raise refusal("invalid_request", f"The folder {folder} holds no data file, such as adsl.xpt. {cure}")
    return data_files, [path for path in files if path not in data_files]


def matching(path: Path) -> list[Path]:
    """The path itself; or, if it is a pattern that names no file as it stands, the paths that match it."""
    if path.exists() or not glob.has_magic(str(path)):
        return [path]
    return sorted(map(Path, glob.glob(str(path), recursive=True))) or [path]  # noqa: PTH207  (it may be absolute)
