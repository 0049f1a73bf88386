"""Cut many replicates into chunks that any worker can take, in any order.

A batch is the replicates that are computed together, in one array. A chunk is the batches of one step in the queue.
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
    """How one part of a job cuts its replicates. It is stored with an unfinished job, so its fields must stay."""

    replicates: int
    batch: int
    """The number of replicates in a batch. The last batch may have fewer."""
    batches_per_chunk: int

    @property
    def chunks(self) -> int:
        """The number of chunks."""
        return math.ceil(self.replicates / (self.batch * self.batches_per_chunk))

    def batches(self, chunk: int) -> list[range]:
        """The replicates in each batch of this chunk. Chunks and replicates are numbered from 0."""
        size = self.batch * self.batches_per_chunk
        end = min((chunk + 1) * size, self.replicates)
        starts = range(chunk * size, end, self.batch)
        return [range(start, min(start + self.batch, end)) for start in starts]


class Work(Protocol[Result]):
    """A job's computation. Each worker makes its own, and any of them may finish it."""

    def lay_out(self) -> list[Layout]:
        """A layout for each part that has replicates; none if there is nothing to share out."""

    def run_batch(self, part: int, replicates: range) -> Floats:
        """Compute these replicates of one part, and return a row for each."""

    def finish(self, parts: Sequence[Floats]) -> Result:
        """Make the job's result from each part's rows."""


def count_chunks(layouts: Sequence[Layout]) -> int:
    """The number of chunks in all the parts of a job."""
    return sum(layout.chunks for layout in layouts)


def run_chunk(work: Work[object], layouts: Sequence[Layout], number: int) -> Floats:
    """Compute one chunk, and return a row for each replicate. Chunks are numbered through all the parts."""
    part = 0
    while number >= layouts[part].chunks:
        number -= layouts[part].chunks
        part += 1
    return np.concatenate([work.run_batch(part, batch) for batch in layouts[part].batches(number)])


def finish(work: Work[Result], layouts: Sequence[Layout], chunks: Iterable[Floats]) -> Result:
    """Make the job's result from the rows of all its chunks, which come in the order of their numbers."""
    remaining = iter(chunks)
    parts = [np.concatenate(list(itertools.islice(remaining, layout.chunks))) for layout in layouts]
    return work.finish(parts)


def run_here(work: Work[Result]) -> Result:
    """Do the whole job in this process. It is cut as workers would cut it, so it gives the same digits."""
    layouts = work.lay_out()
    total = count_chunks(layouts)

    def chunks() -> Iterator[Floats]:
        for number in range(total):
            pause(number / total)
            yield run_chunk(work, layouts, number)

    return finish(work, layouts, chunks())


def largest_batch(cells_per_replicate: float) -> int:
    """The most replicates that one batch may hold in memory."""
    return max(1, min(LARGEST_BATCH, int(BATCH_CELLS / cells_per_replicate)))


def lay_out(replicates: int, most_per_batch: int, seconds_each: float, batch_seconds: float = CHUNK_SECONDS) -> Layout:
    """Cut replicates that cost `seconds_each` into batches of like size, which cost at most about `batch_seconds`."""
    largest = min(most_per_batch, max(1, int(batch_seconds / seconds_each)))
    batch = math.ceil(replicates / _one_or_even(replicates / largest))
    return in_even_chunks(replicates, batch, batch * seconds_each)


def in_even_chunks(replicates: int, batch: int, seconds_each_batch: float) -> Layout:
    """Group batches of a given size into chunks.

    As far as can be, the chunks are even in number and alike in size, so that no worker ends long after another.
    """
    batches = math.ceil(replicates / batch)
    most_per_chunk = max(1, int(CHUNK_SECONDS / seconds_each_batch))
    chunks = _one_or_even(batches / most_per_chunk)
    return Layout(replicates, batch, math.ceil(batches / chunks))


def _one_or_even(least: float) -> int:
    """The smallest of 1, 2, 4, 6, … that is at least `least`."""
    return 1 if least <= 1 else 2 * math.ceil(least / 2)
