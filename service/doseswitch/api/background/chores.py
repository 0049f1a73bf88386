"""What the API does in the background for projects that ask for it. So workers need none of a project's settings."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.store.database import transaction
from doseswitch.store.failures import explain

Done = TypeVar("Done")
logger = logging.getLogger(__name__)


async def in_transaction(engine: sa.Engine, work: Callable[[Session], Done]) -> Done:
    """Run `work` in a transaction, on another thread."""

    def run() -> Done:
        with transaction(engine) as session:
            return work(session)

    return await asyncio.to_thread(run)


@contextmanager
def outlasting_faults(chore: str) -> Iterator[None]:
    """Log a fault and go on. What is left to do is in the database, and so is taken up again."""
    try:
        yield
    except Exception as error:
        cause = explain(error)
        if cause is None or cause.code != "database_unavailable":  # which the probes already tell
            logger.error("%s met a fault. %s", chore, cause or "", exc_info=error)
