"""A bar for a job that takes a while."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def progress_bar(shown: bool | None) -> Iterator[Callable[[float, str], None]]:
    """Show a bar, and give the function that updates it from the share that is done and the job's status.

    If `shown` is None, the bar appears only on a terminal or in a notebook, and only after half a second.
    """
    delay = 0 if shown else 0.5
    if shown is None:
        shown = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
    with tqdm(total=1.0, bar_format=layout, disable=not shown, leave=False, delay=delay, miniters=0) as bar:

        def show(share: float, status: str) -> None:
            bar.set_description_str(status.capitalize(), refresh=False)
            bar.update(share - bar.n)

        yield show
