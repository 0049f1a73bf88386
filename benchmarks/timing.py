"""Time two things side by side."""

import statistics
import time
from collections.abc import Callable


def seconds(work: Callable[[], object]) -> float:
    """How long one call of `work` takes, by the clock on the wall."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(label: str, first: Callable[[], float], second: Callable[[], float], rounds: int = 9) -> None:
    """Print the median and range of first / second, and the median of each. Both return seconds.

    They take turns, so that a busy machine slows both. One more round, at the start, warms them up.
    """
    first()
    second()
    pairs = [(first(), second()) for _ in range(rounds)]
    ratios = [first_time / second_time for first_time, second_time in pairs]
    medians = " / ".join(f"{statistics.median(times) * 1000:.4g} ms" for times in zip(*pairs, strict=True))
    print(f"  {label}: {statistics.median(ratios):.3g} (from {min(ratios):.3g} to {max(ratios):.3g}); {medians}")
