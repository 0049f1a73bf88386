"""What the pooling asks of the copies, wherever they come from."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from doseswitch.analysis.result.diagnostics import Counts
from doseswitch.analysis.study.study import Study
from doseswitch.arrays import Indices
from doseswitch.errors import RefusalError

_NAMES_A_ROW = re.compile(r"\brows? \d")


@dataclass(frozen=True)
class CopyName:
    """How messages speak of one copy."""

    label: str
    renumbers_rows: bool = False
    """Whether its rows have other numbers within it than in the dataset."""

    def say(self, message: str) -> str:
        """A message that came from this copy alone, in words that say so."""
        note = " Rows are counted within that copy." if self.renumbers_rows and _NAMES_A_ROW.search(message) else ""
        return f"In copy {self.label}: {message}{note}"

    def blame(self, refused: RefusalError) -> RefusalError:
        """The same refusal, said of this copy."""
        return RefusalError(
            *(found.model_copy(update={"detail": self.say(found.detail)}) for found in refused.problems)
        )

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Say of this copy any refusal that is raised inside."""
        try:
            yield
        except RefusalError as refused:
            raise self.blame(refused) from None


class Copies(ABC):
    """M completed copies of the data, each made only when it is asked for. A copy's `place` counts from 0."""

    count: int

    @abstractmethod
    def name(self, place: int) -> CopyName:
        """How messages speak of this copy."""

    @abstractmethod
    def study(self, place: int) -> Study:
        """This copy, ready to be fitted. Raises RefusalError."""

    def rows_in_dataset(self, rows: Indices) -> Indices:
        """Where these rows of the first copy stand in the dataset. Both count from 0."""
        return rows

    def recounted(self, counts: Counts) -> Counts:
        """The first copy's counts, with any rows of the dataset that belong to no copy."""
        return counts
