"""What every part of a result shares."""

import math
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from doseswitch.stats.inference.rubin import Moments
from doseswitch.tables.lineage import Trace

RESULT_FORMAT_VERSION = 1


class ResultPart(BaseModel):
    """The base of every model in a result: frozen, with finite numbers only, and with documented fields."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class WithGaps(ResultPart):
    """A part of a result whose fields may be null, each with a reason."""

    absent: dict[str, str] = Field(default_factory=dict)
    """For each field that is null, the reason."""

    @classmethod
    def explained(cls, reason: str, reasons: dict[str, str] | None = None, /, **fields: Any) -> Self:
        """Turn what is not finite into null, and give each null its entry in `reasons`, or else `reason`."""
        absent = {}
        for name, value in fields.items():
            if value is None or (isinstance(value, float) and not math.isfinite(value)):
                fields[name] = None
                absent[name] = reasons.get(name, reason) if reasons else reason
        fields["absent"] = absent | fields.get("absent", {})
        return cls(**fields)


class Poolable(ResultPart):
    """An interval or a test. That of an imputed copy carries the moments behind it, which no JSON holds."""

    _moments: Moments | None = PrivateAttr(None)

    def carry(self, moments: Moments) -> None:
        """Keep what this part was computed from, for Rubin's rules."""
        self._moments = moments

    @property
    def moments(self) -> Moments:
        """What `carry` was given."""
        assert self._moments is not None, "only the figures of an imputed copy can be pooled"
        return self._moments


class Provenance(ResultPart):
    """With the request, enough to get this result again."""

    dataset_sha256: str | None
    """Of the dataset's file. Null for a simulation, which has none."""
    service_version: str
    """Of the worker that computed the result."""
    libraries: dict[str, str]
    """The versions of Python and of the numerical libraries."""
    seeds: dict[str, int]
    """Empty when nothing random was drawn."""
    result_format_version: int
    """The version of this schema."""
    lineage: Trace = Field(default=[])
    """The files and derive steps behind the dataset, which is last. Empty for a simulation, and in older results."""
