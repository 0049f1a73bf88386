"""Backups of stored format 1, which are pg_dump's archives. pg_restore only unpacks them, and reaches no server."""

import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

from doseswitch.errors import SetupError, listing
from doseswitch.store.backup.files import Rows, tables_in


def is_dump(path: Path) -> bool:
    """Whether the file is an archive of pg_dump's."""
    with path.open("rb") as file:
        return file.read(5) == b"PGDMP"


def read_dump(path: Path, pg_restore: Path, preferred_schema: str | None) -> Iterator[Rows]:
    """The archive's tables, with that of the revision first."""
    listed = subprocess.run([pg_restore, "--list", path.absolute()], capture_output=True, text=True, errors="replace")
    if listed.returncode:
        raise _unreadable(path, pg_restore)
    schemas = re.findall(r"^\d+; \d+ \d+ TABLE DATA (.+) dataset_parts ", listed.stdout, re.MULTILINE)
    if not schemas:
        raise SetupError(f"{path} holds no tables of doseswitch's.")
    if len(schemas) > 1 and preferred_schema not in schemas:
        raise SetupError(
            f"{path} holds doseswitch's tables in several schemas: {listing(schemas)}. Put one first in the "
            "target's search_path."
        )
    command = [
        str(pg_restore),
        "--data-only",
        "--file=-",
        f"--schema={preferred_schema if len(schemas) > 1 else schemas[0]}",
    ]
    for only_revision in (True, False):
        chosen = ["--table=alembic_version"] * only_revision
        with subprocess.Popen(
            [*command, *chosen, path.absolute()], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as unpacking:
            assert unpacking.stdout is not None
            yield from (
                rows for rows in tables_in(unpacking.stdout) if only_revision or rows.table != "alembic_version"
            )
        if unpacking.returncode:
            raise _unreadable(path, pg_restore)


def _unreadable(path: Path, pg_restore: Path) -> SetupError:
    return SetupError(
        f"{path} is damaged or cut short, or {pg_restore} is older than version 17. Nothing was restored."
    )
