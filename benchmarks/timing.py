"""Time two things side by side."""

import statistics
import time
from collections.abc import Callable


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(label: str, first: Callable[[], float], second: Callable[[], float], rounds: int = 9) -> None:
    """Print first / second. They take turns, so that a busy machine slows both."""
    pairs = [(first(), second()) for _ in range(rounds + 1)][1:]
    ratios = sorted(a / b for a, b in pairs)
    medians = " / ".join(f"{statistics.median(times) * 1000:.4g} ms" for times in zip(*pairs, strict=True))
    print(f"  {label}: {statistics.median(ratios):.3g} (from {ratios[0]:.3g} to {ratios[-1]:.3g}); {medians}")
