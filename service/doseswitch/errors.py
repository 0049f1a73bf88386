"""Refusals: what was wrong, where, and what to do. No message holds a patient's values."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Code = Literal[
    "database_unavailable",
    "dataset_in_use",
    "forbidden",
    "idempotency_conflict",
    "internal_error",
    "invalid_formula",
    "invalid_json",
    "invalid_outcome",
    "invalid_probability",
    "invalid_request",
    "invalid_switch",
    "issuer_unavailable",
    "method_not_allowed",
    "missing_values",
    "no_result",
    "no_switchers",
    "non_finite",
    "not_baseline",
    "not_converged",
    "not_estimable",
    "not_found",
    "not_migrated",
    "not_numeric",
    "positivity_violation",
    "quota_exceeded",
    "repeated_keys",
    "repeated_patients",
    "service_busy",
    "source_unavailable",
    "storage_failed",
    "time_limit",
    "too_large",
    "too_many_jobs",
    "unauthorized",
    "unknown_column",
    "unknown_level",
    "unreadable_file",
    "unsupported_combination",
    "worker_lost",
]

_STATUS: dict[Code, int] = {
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "dataset_in_use": 409,
    "idempotency_conflict": 409,
    "no_result": 409,
    "quota_exceeded": 413,
    "too_many_jobs": 429,
    "internal_error": 500,
    "worker_lost": 500,
    "database_unavailable": 503,
    "issuer_unavailable": 503,
    "not_migrated": 503,
    "service_busy": 503,
    "source_unavailable": 503,
    "storage_failed": 503,
}


class Problem(BaseModel):
    """One thing that is wrong."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    code: Code
    """Stable. Later releases may add codes."""
    detail: str
    """The cause and the cure, in words."""
    pointer: str
    """A JSON pointer to the part of the request at fault; empty for the request as a whole."""


class ProblemDetails(BaseModel):
    """An error, as RFC 9457 describes it."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    type: str
    """Always `about:blank`: branch on `code`."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status; in a failed job, the one that the error would have had."""
    code: Code
    """The code of the first problem."""
    detail: str
    """The cause and the cure of the first problem."""
    errors: list[Problem] = Field(min_length=1)
    """Every problem that was found."""

    def as_error(self) -> "RefusalError":
        """The same, to be raised."""
        return RefusalError(*self.errors, status=self.status)


class RefusalError(Exception):
    """The request cannot be met, for reasons that the caller may read."""

    def __init__(self, *problems: Problem, status: int | None = None) -> None:
        super().__init__(*problems)
        self.problems = problems
        self.status = status or _STATUS.get(problems[0].code, 422)

    def __str__(self) -> str:
        # One formula for all three models has each of its faults three times.
        return " ".join(dict.fromkeys(problem.detail for problem in self.problems))

    @property
    def code(self) -> Code:
        """That of the first problem. Branch on this."""
        return self.problems[0].code

    @property
    def errors(self) -> list[Problem]:
        """`problems`, under the name that they have over HTTP."""
        return list(self.problems)

    @property
    def detail(self) -> str:
        """The first problem's cause and cure, in words."""
        return self.details().detail

    def details(self) -> ProblemDetails:
        """The refusal as an answer's body has it."""
        first = self.problems[0]
        others = len(self.problems) - 1
        more = f" See `errors` for {count(others, 'more problem')}." if others else ""
        return ProblemDetails(
            type="about:blank",
            title=HTTPStatus(self.status).phrase,
            status=self.status,
            code=first.code,
            detail=first.detail + more,
            errors=list(self.problems),
        )


class LastingRefusalError(RefusalError):
    """Its status is one that usually passes, but here somebody must act first. So it has no `Retry-After`."""


class SetupError(Exception):
    """A command cannot run on this machine as it is set up. The message says what to do."""


class UnreachableError(SetupError):
    """A service does not answer."""


def refusal(code: Code, detail: str, pointer: str = "", status: int | None = None) -> RefusalError:
    """A refusal with one problem. The status follows from the code unless it is given."""
    return RefusalError(Problem(code=code, detail=detail, pointer=pointer), status=status)


class Problems:
    """Gathers problems, so that the caller hears of all of them at once."""

    def __init__(self) -> None:
        self.found: list[Problem] = []

    def add(self, code: Code, detail: str, pointer: str = "") -> None:
        """Record a problem, unless the very same one is there already."""
        problem = Problem(code=code, detail=detail, pointer=pointer)
        if problem not in self.found:
            self.found.append(problem)

    @contextmanager
    def at(self, pointer: str = "") -> Iterator[None]:
        """Record a refusal raised inside, under this pointer, and go on."""
        try:
            yield
        except RefusalError as refused:
            for problem in refused.problems:
                self.add(problem.code, problem.detail, pointer + problem.pointer)

    def raise_any(self) -> None:
        """Raise all that have been recorded, if there are any."""
        if self.found:
            raise RefusalError(*self.found)


def key_pointer(pointer: str, key: str) -> str:
    """One step further into a JSON document."""
    return f"{pointer}/{key.replace('~', '~0').replace('/', '~1')}"


def count(number: int | float, noun: str) -> str:
    """A number with its noun, such as `1 patient` or `3 patients`."""
    return f"{int(number)} {noun}{'' if number == 1 else 's'}"


def listing(items: Sequence[object], most: int = 12) -> str:
    """The items with commas between them. Beyond `most`, they are only counted."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def quoted(text: str) -> str:
    """A caller's text in quotes, cut short if it is long."""
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"


def suggestion(wanted: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, with a space before it; or nothing."""
    names = {name.casefold()[:80]: name for name in valid}
    nearest = difflib.get_close_matches(wanted.casefold()[:80], names, n=1)
    return f" Did you mean {quoted(names[nearest[0]])}?" if nearest else ""


def row_numbers(places: Sequence[int]) -> str:
    """Where to find these rows, counted from 0. Row numbers give away nothing about a patient."""
    return f"row{'s' if len(places) > 1 else ''} {listing([place + 1 for place in places], 10)}"
