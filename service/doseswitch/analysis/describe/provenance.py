"""What produced a result."""

import platform
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version

from doseswitch import __version__
from doseswitch.analysis.result.base import RESULT_FORMAT_VERSION, Provenance
from doseswitch.tables.lineage import TracedDataset


def provenance(
    dataset_sha256: str | None, seeds: dict[str, int], *more_libraries: str, lineage: Sequence[TracedDataset] = ()
) -> Provenance:
    """Record the data, seeds and versions behind a result. `more_libraries` are those that only an add-on used."""
    return Provenance(
        dataset_sha256=dataset_sha256,
        service_version=__version__,
        libraries=_libraries(*more_libraries),
        seeds=seeds,
        result_format_version=RESULT_FORMAT_VERSION,
        lineage=list(lineage),
    )


@cache
def _libraries(*more: str) -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: version(name) for name in ("numpy", "scipy", "pyarrow", *more)
    }
