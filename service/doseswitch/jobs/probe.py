"""A worker's answers to a supervisor's probes, at the same paths as the API's."""

import json
import socket
import threading
from collections.abc import Callable, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from doseswitch.errors import SetupError


def _answer(check: Callable[[], bool] | None) -> tuple[int, str]:
    if check is None:
        return 404, "not_found"
    if check():
        return 200, "ok"
    return 503, "unavailable"


def answer_probes(host: str, port: int, checks: Mapping[str, Callable[[], bool]]) -> None:
    """Answer HTTP probes in the background, for as long as the process lives. `checks` is by path."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_HEAD(self) -> None:
            check = checks.get(self.path)
            status, word = _answer(check)
            body = json.dumps({"status": word}).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body if self.command == "GET" else b"")

        def do_GET(self) -> None:
            self.do_HEAD()

        def log_message(self, *_: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise SetupError(f"Cannot listen on {host}, port {port}: {error.strerror}. Change --health-port.") from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
