"""Pool any part of a result over the copies, field by field.

Nothing here knows an add-on or a kind of outcome. A number that no rule covers must be the same in every copy, or the
job is refused. So a figure from one copy cannot pass as pooled.
"""

import math
from collections import defaultdict
from typing import Any, Protocol

from doseswitch.analysis.imputation.copies import CopyName
from doseswitch.analysis.imputation.figures import COPIES_AGREE, FiellerPool, IntervalPool, JointTestPool, RatioPool
from doseswitch.analysis.result.base import Poolable, ResultPart, WithGaps
from doseswitch.analysis.result.diagnostics import Distribution, WeightSummary
from doseswitch.analysis.result.estimates import Fieller, Interval, Ratio, StdErrors
from doseswitch.analysis.result.warnings import AnalysisWarning
from doseswitch.errors import RefusalError, refusal

# The figures that have no standard error, and whose pooled value is their mean.
_AVERAGED = frozenset({"shift_to_zero", "target_share", "source_share", "effective_sample_size", "weight_share"})
# The fields that follow from the moments behind the `ci` beside them.
_FROM_THE_INTERVAL = frozenset(
    {"estimate", "std_error", "variance", "p_value", "std_errors", "bounded_ci", "degrees_of_freedom"}
)
_NO_POOLED_FIGURE = "Each copy has it, but they are too unlike to be pooled."


class Pool(Protocol):
    """One field of a result over the copies."""

    def add(self, value: Any, copy: CopyName, /) -> None:
        """Add what the field holds in one more copy."""

    def pooled(self) -> Any:
        """What the field holds in the pooled result."""


def pool_for(path: str, first: Any) -> Pool:
    """An empty pool for the field at this dotted path, given what it holds in some copy."""
    name = path.rpartition(".")[2]
    match first:
        case Interval():
            return IntervalPool(first.level)
        case Fieller():
            return FiellerPool(first.level)
        case Ratio():
            return RatioPool(first.ci.level)
        case Poolable():
            return JointTestPool(first)
        case WeightSummary() | Distribution():
            return _FirstCopyPool(first)
        case ResultPart():
            return EstimatePool(path) if "ci" in vars(first) else PartPool(path)
        case list():
            return WarningsPool() if name == "warnings" else _ListPool(path, first)
        case bool():
            return _FlagPool()
        case int():
            return _FirstCopyPool(first)
        case float() if name in _AVERAGED:
            return _MeanPool()
    return _LabelPool(path, first)


class PartPool:
    """A part with fields. A field that is null in any copy is null, and a part that failed in any copy has failed."""

    _passed_over: frozenset[str] = frozenset()

    def __init__(self, path: str) -> None:
        self._path = path
        self._first: ResultPart | None = None
        self._failed: ResultPart | None = None
        self._fields: dict[str, Pool] = {}
        self._reasons: dict[str, str] = {}
        """Why each null field is null."""

    def add(self, part: ResultPart, copy: CopyName) -> None:
        """Add one copy's part."""
        if self._failed:
            return
        fields = vars(part)
        if fields.get("error"):
            self._failed = part.model_copy(update={"error": copy.blame(fields["error"].as_error()).details()})
            return
        for name, value in fields.items():
            if name == "absent" or name in self._reasons:
                continue
            if value is None:
                reason = fields.get("absent", {}).get(name, "")
                self._reasons[name] = copy.say(reason) if self._first else reason
            elif name not in self._passed_over:
                if name not in self._fields:
                    self._fields[name] = pool_for(f"{self._path}.{name}", value)
                self._fields[name].add(value, copy)
        self._first = self._first or part

    def pooled(self) -> ResultPart:
        """The pooled part, or else the part of the first copy in which it failed."""
        if self._failed:
            return self._failed
        first = self._first
        assert first is not None
        fields = dict.fromkeys(self._reasons) | self._pooled_fields()
        if not isinstance(first, WithGaps):
            return type(first)(**fields)
        deeper = {path: reason for path, reason in first.absent.items() if path not in fields}
        return type(first).explained(_NO_POOLED_FIGURE, self._null_reasons(), **fields, absent=deeper)

    def _pooled_fields(self) -> dict[str, Any]:
        return {name: pool.pooled() for name, pool in self._fields.items() if name not in self._reasons}

    def _null_reasons(self) -> dict[str, str]:
        return self._reasons


class EstimatePool(PartPool):
    """A part that has an estimate with an interval."""

    _passed_over = _FROM_THE_INTERVAL

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._is_share = False
        self._variance_sums = defaultdict[str, float](float)

    @property
    def interval(self) -> IntervalPool:
        """The pool of the estimate itself."""
        pool = self._fields["ci"]
        assert isinstance(pool, IntervalPool)
        return pool

    def add(self, part: ResultPart, copy: CopyName) -> None:
        super().add(part, copy)
        fields = vars(part)
        self._is_share |= fields.get("bounded_ci") is not None
        if fields.get("std_errors"):
            for method, std_error in vars(fields["std_errors"]).items():
                if std_error is not None:
                    self._variance_sums[method] += std_error**2

    def _pooled_fields(self) -> dict[str, Any]:
        interval = self.interval
        field_names = vars(self._first).keys()
        fields = {"estimate": interval.estimate, "std_error": interval.std_error}
        figures: dict[str, Any] = super()._pooled_fields() | fields
        if "variance" in field_names:
            figures["variance"] = interval.std_error**2
        if "p_value" in field_names and "p_value" not in self._reasons:
            figures["p_value"] = interval.p_value
        if "degrees_of_freedom" in field_names:
            figures["degrees_of_freedom"] = interval.rubin.degrees_of_freedom
        if self._is_share:
            figures["bounded_ci"] = interval.bounded()
        if "std_errors" in field_names:
            figures["std_errors"] = self._std_errors()
        return figures

    def _std_errors(self) -> StdErrors:
        rubin = self.interval.rubin
        errors: dict[str, float | None] = dict.fromkeys(StdErrors.model_fields)
        for method, variance_sum in self._variance_sums.items():
            errors[method] = math.sqrt(variance_sum / rubin.copies + rubin.added_by_gaps[0, 0])
        return StdErrors.model_validate(errors)

    def _null_reasons(self) -> dict[str, str]:
        return self._reasons | {"degrees_of_freedom": COPIES_AGREE}


class WarningsPool:
    """Each code's warnings, from the first copy that has any with that code."""

    def __init__(self) -> None:
        self._warnings: list[AnalysisWarning] = []

    def add(self, warnings: list[AnalysisWarning], copy: CopyName) -> None:
        """Add those of one copy's warnings whose codes are new."""
        known = {warning.code for warning in self._warnings}
        for warning in warnings:
            if warning.code not in known:
                self._warnings.append(warning.model_copy(update={"message": copy.say(warning.message)}))

    def pooled(self) -> list[AnalysisWarning]:
        """Each says which copy it is from."""
        return self._warnings


class _ListPool:
    def __init__(self, path: str, first: list[Any]) -> None:
        self._path = path
        self._entries = [pool_for(path, entry) for entry in first]

    def add(self, entries: list[Any], copy: CopyName) -> None:
        if len(entries) != len(self._entries):
            raise _unlike(self._path, copy)
        for pool, entry in zip(self._entries, entries, strict=True):
            pool.add(entry, copy)

    def pooled(self) -> list[Any]:
        return [pool.pooled() for pool in self._entries]


class _LabelPool:
    """What says which figure this is, such as a level or a horizon."""

    def __init__(self, path: str, first: object) -> None:
        self._path = path
        self._label = first

    def add(self, label: object, copy: CopyName) -> None:
        if label != self._label:
            raise _unlike(self._path, copy)

    def pooled(self) -> object:
        return self._label


class _FirstCopyPool:
    """A diagnostic, such as a count of patients or a summary of weights, is the first copy's."""

    def __init__(self, first: object) -> None:
        self._first = first

    def add(self, diagnostic: object, copy: CopyName) -> None:
        pass

    def pooled(self) -> object:
        return self._first


class _FlagPool:
    """A flag, such as `few_events`, is raised if any copy raises it."""

    def __init__(self) -> None:
        self._is_raised = False

    def add(self, flag: bool, copy: CopyName) -> None:
        self._is_raised |= flag

    def pooled(self) -> bool:
        return self._is_raised


class _MeanPool:
    def __init__(self) -> None:
        self._total = 0.0
        self._copies = 0

    def add(self, value: float, copy: CopyName) -> None:
        self._total += value
        self._copies += 1

    def pooled(self) -> float:
        return self._total / self._copies


def _unlike(path: str, copy: CopyName) -> RefusalError:
    return refusal(
        "unsupported_combination",
        f"Copy {copy.label} differs from the first in {path}, so the copies of the imputation do not estimate the same "
        "figures there, and cannot be pooled. Every copy must have the same levels and times: merge a level that "
        f"only some copies have, or leave out {path.partition('.')[0]}.",
        "/imputation",
    )
