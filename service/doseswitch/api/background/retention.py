"""Apply a project's `retention_days`."""

import asyncio
from datetime import timedelta
from functools import partial
from typing import NoReturn

from doseswitch.api.background.chores import in_transaction, outlasting_faults
from doseswitch.api.context import Service
from doseswitch.store.retention import expire_dataset, expire_jobs

_SHORTEST_PAUSE, _LONGEST_PAUSE = timedelta(seconds=0.5), timedelta(minutes=1)


async def expire_regularly(service: Service, project: str, days: float) -> NoReturn:
    """Delete the project's expired jobs and datasets, again and again."""
    age = timedelta(days=days)
    while True:
        for expire in (expire_jobs, expire_dataset):
            with outlasting_faults("Retention"):
                service.room.for_deleting()
                while await in_transaction(service.engine, partial(expire, project=project, age=age)):
                    pass
        await asyncio.sleep(min(max(age / 10, _SHORTEST_PAUSE), _LONGEST_PAUSE).total_seconds())
