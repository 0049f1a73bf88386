"""The whole service on one machine: Postgres if need be, then the API and the workers, each in its own process."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import httpx2

from doseswitch.errors import SetupError
from doseswitch.runtime.children import Child, interrupt_once, stop_all
from doseswitch.runtime.embedded import EmbeddedPostgres, embedded_postgres
from doseswitch.runtime.listening import address_of, listen
from doseswitch.settings import Settings
from doseswitch.store.schema import migrate

# A job that needs longer is killed, and runs again after the next start.
DRAIN_SECONDS = 8


@dataclass(frozen=True)
class RunningService:
    """The processes of one `serve`."""

    address: str
    children: Sequence[Child | EmbeddedPostgres]
    database_url: str

    def restart_ended(self) -> None:
        """Start again each process that has ended."""
        for child in self.children:
            child.restart_if_ended()


def serve(settings: Settings, *, quiet: bool) -> None:
    """Run and supervise the whole service, until a signal."""
    with suppress(KeyboardInterrupt), interrupt_once(), running_service(settings, quiet=quiet) as service:
        kept = "the database at DOSESWITCH_DATABASE_URL" if settings.database_url else settings.data_dir
        print(f"doseswitch is ready at {service.address}", flush=True)
        print(f"Open the page at {service.address}/\nData is kept in {kept}\nPress Ctrl-C to stop.", flush=True)
        while True:
            time.sleep(0.1)
            service.restart_ended()


@contextmanager
def running_service(settings: Settings, *, quiet: bool) -> Iterator[RunningService]:
    """Migrate, and run the service while the block runs."""
    with ExitStack() as stack:
        listener = stack.enter_context(listen(settings.host, settings.port))
        database: list[EmbeddedPostgres] = []
        variables = {"DOSESWITCH_REQUIRE_KEY": str(settings.require_key), "DOSESWITCH_HEALTH_PORT": ""}
        if settings.database_url is None:
            postgres = stack.enter_context(embedded_postgres(settings.data_dir))
            database.append(postgres)
            url = postgres.url
            variables["DOSESWITCH_DATABASE_DISK"] = str(postgres.data_dir)
        else:
            url = settings.required_database_url()
        variables["DOSESWITCH_DATABASE_URL"] = url
        migrate(url)

        children: list[Child] = []
        stack.callback(stop_all, children, DRAIN_SECONDS)
        for index in range(settings.workers):
            children.append(_start(f"Worker {index + 1}", ["worker"], variables, quiet))
        api = _start("The API", ["api", f"--socket-fd={listener.fileno()}"], variables, quiet, listener.fileno())
        children.append(api)

        _wait_until_ready(address_of(listener), api)
        yield RunningService(address_of(listener), [*database, *children], url)


def _start(name: str, arguments: list[str], variables: dict[str, str], quiet: bool, *descriptors: int) -> Child:
    # -P keeps the current folder's files from shadowing modules.
    command = [sys.executable, "-P", "-m", "doseswitch", *arguments, *(["--quiet"] if quiet else [])]
    return Child(name, command, env=os.environ | variables, pass_fds=descriptors)


def _wait_until_ready(address: str, api: Child) -> None:
    local = address.replace("//0.0.0.0", "//127.0.0.1").replace("[::]", "[::1]")
    with httpx2.Client(trust_env=False, timeout=2) as client:
        while api.running:
            with suppress(httpx2.TransportError):
                client.get(f"{local}/healthz")
                return
            time.sleep(0.05)
    raise SetupError("The API did not start. Its log is above.")
