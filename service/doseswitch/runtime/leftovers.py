"""What an earlier Postgres left in a data folder. Only the holder of the folder's lock may clear it."""

import os
import shutil
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path

from doseswitch.errors import SetupError

SOCKET_PREFIX = "doseswitch-"
PORT = 5432
_STOP_SECONDS = 30


def socket_folder(cluster: Path) -> Path | None:
    """Where the cluster's server said that it listens."""
    with suppress(OSError, IndexError):
        folder = (cluster / "postmaster.pid").read_text().splitlines()[4]
        return Path(folder) if folder else None
    return None


def clear_leftovers(cluster: Path) -> None:
    """Stop a server that was left running on this cluster, and remove its stale lock and sockets."""
    lock = cluster / "postmaster.pid"
    folder = socket_folder(cluster)
    if not lock.exists():
        return
    pid, *rest = lock.read_text(errors="replace").splitlines() or [""]
    if pid.isdigit() and _is_orphan(int(pid), cluster, folder):
        _stop(int(pid), lock)
    elif rest:
        # The id may be another program's by now. Postgres ignores its parent's, and still checks from the other
        # lines that no backend of the old server is alive.
        lock.write_text("\n".join([str(os.getpid()), *rest, ""]))
    else:
        lock.unlink()
    if folder and folder.parent == Path("/tmp") and folder.name.startswith(SOCKET_PREFIX):
        shutil.rmtree(folder, ignore_errors=True)


def _is_orphan(pid: int, cluster: Path, folder: Path | None) -> bool:
    if Path("/proc/self").exists():
        with suppress(OSError):
            is_postgres = Path(f"/proc/{pid}/comm").read_text().strip() == "postgres"
            return is_postgres and Path(f"/proc/{pid}/cwd").samefile(cluster)
        return False
    with socket.socket(socket.AF_UNIX) as probe:
        return folder is not None and probe.connect_ex(str(folder / f".s.PGSQL.{PORT}")) == 0


def _stop(pid: int, lock: Path) -> None:
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGINT)
    deadline = time.monotonic() + _STOP_SECONDS
    while lock.exists():
        if time.monotonic() > deadline:
            raise SetupError(f"An earlier Postgres, process {pid}, still uses {lock.parent} and does not stop. End it.")
        time.sleep(0.05)
