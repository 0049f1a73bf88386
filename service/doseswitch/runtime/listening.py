"""The listening socket."""

import ipaddress
import logging
import socket

from doseswitch.errors import SetupError

logger = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    """Open the socket on which the API listens."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        server = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise SetupError(f"Cannot listen on {host}, port {port}: {error.strerror}. Change --port or --host.") from None
    # Accepted connections inherit it. Without it, each small answer waits 40 ms for an acknowledgement.
    server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if not is_loopback(server):
        logger.info("Listening beyond loopback, so every /v1 route needs a key: see `doseswitch keys create`")
    return server


def is_loopback(server: socket.socket) -> bool:
    """Whether only this machine can reach the socket."""
    return ipaddress.ip_address(server.getsockname()[0]).is_loopback


def address_of(server: socket.socket) -> str:
    """The socket's URL."""
    host, port = server.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
