"""Run the API under uvicorn."""

import socket

import uvicorn

from doseswitch.api.app import create_service
from doseswitch.api.background.waiting import JobWatcher
from doseswitch.runtime.listening import address_of, is_loopback, listen
from doseswitch.settings import Settings
from doseswitch.store.connections import connection_string
from doseswitch.work.process_setup import tune_process


class _Server(uvicorn.Server):
    def __init__(self, settings: Settings, *, on_loopback: bool) -> None:
        self._watcher = JobWatcher()
        app = create_service(settings, self._watcher, on_loopback=on_loopback)
        super().__init__(
            uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                server_header=False,
                timeout_keep_alive=75,
                timeout_graceful_shutdown=4,
            )
        )

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._watcher.release_all()
        await super().shutdown(sockets)


def run_api(settings: Settings, socket_fd: int | None) -> None:
    """Serve until a signal. `socket_fd` is a listening socket that `serve` has handed down."""
    connection_string(settings.required_database_url())  # a bad URL is told plainly, before the server starts
    if socket_fd is None:
        listener = listen(settings.host, settings.port)
        print(f"The doseswitch API is at {address_of(listener)}", flush=True)
    else:
        listener = socket.socket(fileno=socket_fd)
    server = _Server(settings, on_loopback=is_loopback(listener))
    tune_process()
    server.run([listener])
