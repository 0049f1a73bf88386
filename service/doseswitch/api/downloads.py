"""Headers for files that hold callers' text."""

import re
from urllib.parse import quote


def attachment(name: str) -> dict[str, str]:
    """RFC 6266. A browser saves the file, and never runs what it holds."""
    name = re.sub(r"[\x00-\x1f\x7f/\\]", "_", name)
    plain = re.sub(r"[^A-Za-z0-9 ._-]", "_", name)
    return {
        "Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}",
    }
