"""`doseswitch demo`: the bundled trials, through the API, a worker and Postgres."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from doseswitch import example
from doseswitch.library.client import Client
from doseswitch.runtime.analyze import check_writable, fetched_from, show
from doseswitch.runtime.children import interrupt_once
from doseswitch.runtime.serve import running_service
from doseswitch.settings import Settings
from doseswitch.store.database import create_engine, transaction
from doseswitch.store.keys import create_key
from doseswitch.store.models import DEFAULT_PROJECT


def demo(report: Path | None) -> None:
    """Analyse the bundled trials on a temporary service, and write their report."""
    report = report or Path(tempfile.mkdtemp(prefix="doseswitch-demo-")) / "report.html"
    check_writable(report)
    print("The bundled pair of trials, which is synthetic.", flush=True)
    with interrupt_once(), _own_service() as client:
        job, _ = client.analysis_job(example.data(), example.request())
        show(job, [], report, fetched_from(client))


def _make_key(database_url: str) -> str:
    """So that no other user of this machine can use it meanwhile."""
    engine = create_engine(database_url)
    try:
        with transaction(engine) as session:
            return create_key(session, DEFAULT_PROJECT, read_only=False)[1]
    finally:
        engine.dispose()


@contextmanager
def _own_service() -> Iterator[Client]:
    """On a Postgres of its own, which leaves nothing behind."""
    print("Starting Postgres, the API and workers ...", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="doseswitch-") as folder:
        Path(folder).chmod(0o711)  # under root, Postgres runs as another user
        settings = Settings(database_url=None, data_dir=Path(folder), host="127.0.0.1", port=0, require_key=True)
        with (
            running_service(settings.model_copy(update={"workers": settings.workers or 1}), quiet=True) as service,
            Client(service.address, _make_key(service.database_url)) as client,
        ):
            client.http.event_hooks["request"].append(lambda _: service.restart_ended())
            yield client
