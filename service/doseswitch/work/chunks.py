"""Cut many replicates into chunks that any worker can take, in any order.

A batch's arithmetic depends on its members in the last digits. So the cuts follow from the problem alone, by a
nominal cost, and never from a clock or the number of workers.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from doseswitch.arrays import Floats
from doseswitch.work.checkpoints import pause

# Long beside the queue's overhead, and short enough that a cancellation or a quick job is not kept waiting.
CHUNK_SECONDS = 0.15
LARGEST_BATCH = 1000
# The cells of one (B, n) array, of which a batch holds a few dozen. With fewer, what each batch repeats would count.
BATCH_CELLS = 500_000

Result = TypeVar("Result", covariant=True)


@dataclass(frozen=True)
class Layout:
    replicates: int
    batch: int
    batches_per_chunk: int

    @property
    def chunks(self) -> int:
        return math.ceil(self.replicates / (self.batch * self.batches_per_chunk))

    def batches(self, chunk: int) -> list[range]:
        size = self.batch * self.batches_per_chunk
        end = min((chunk + 1) * size, self.replicates)
        return [range(start, min(start + self.batch, end)) for start in range(chunk * size, end, self.batch)]


class Work(Protocol[Result]):
    """A job's computation. Each worker makes its own, and any of them may finish it."""

    def lay_out(self) -> list[Layout]:
        """One for each part that has replicates; none if there is nothing to share out."""

    def run_batch(self, part: int, replicates: range) -> Floats:
        """A row for each replicate."""

    def finish(self, parts: Sequence[Floats]) -> Result: ...


def count_chunks(layouts: Sequence[Layout]) -> int:
    return sum(layout.chunks for layout in layouts)


def run_chunk(work: Work[object], layouts: Sequence[Layout], number: int) -> Floats:
    """Chunks are numbered through all the parts."""
    part = 0
    while number >= layouts[part].chunks:
        number, part = number - layouts[part].chunks, part + 1
    return np.concatenate([work.run_batch(part, batch) for batch in layouts[part].batches(number)])


def finish(work: Work[Result], layouts: Sequence[Layout], chunks: Iterable[Floats]) -> Result:
    """`chunks` come in the order of their numbers."""
    chunks = iter(chunks)
    return work.finish([np.concatenate(list(itertools.islice(chunks, layout.chunks))) for layout in layouts])


def run_here(work: Work[Result]) -> Result:
    layouts = work.lay_out()

    def chunks() -> Iterator[Floats]:
        for number in range(total := count_chunks(layouts)):
            pause(number / total)
            yield run_chunk(work, layouts, number)

    return finish(work, layouts, chunks())


def largest_batch(cells_per_replicate: float) -> int:
    return max(1, min(LARGEST_BATCH, int(BATCH_CELLS / cells_per_replicate)))


def lay_out(replicates: int, most_per_batch: int, seconds_each: float, batch_seconds: float = CHUNK_SECONDS) -> Layout:
    batch = min(most_per_batch, max(1, int(batch_seconds / seconds_each)))
    batch = math.ceil(replicates / _one_or_even(replicates / batch))
    return in_even_chunks(replicates, batch, batch * seconds_each)


def in_even_chunks(replicates: int, batch: int, seconds_each_batch: float) -> Layout:
    """An even number of like size, as far as can be, so that no worker ends long after another."""
    batches, most = math.ceil(replicates / batch), max(1, int(CHUNK_SECONDS / seconds_each_batch))
    return Layout(replicates, batch, math.ceil(batches / _one_or_even(batches / most)))


def _one_or_even(least: float) -> int:
    return 1 if least <= 1 else 2 * math.ceil(least / 2)
