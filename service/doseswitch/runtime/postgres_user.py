"""Who runs the embedded Postgres. It refuses to run as root."""

import os
import pwd
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from doseswitch.errors import SetupError


@dataclass(frozen=True)
class PostgresUser:
    """A way to run Postgres's programs without root's privileges."""

    uid: int
    """The owner of its files, as this process sees them."""
    gid: int
    prefix: list[str] = field(default_factory=list)

    @property
    def popen_options(self) -> dict[str, Any]:
        """The arguments of `subprocess.Popen` that start a program as this user."""
        dropped = {} if self.uid == os.geteuid() else {"user": self.uid, "group": self.gid, "extra_groups": []}
        # The caller's own PGPORT or PGDATA must not steer this server.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
        return {"cwd": "/", "env": environment | {"LC_ALL": "C"}, **dropped}

    def run(self, *command: str | Path) -> subprocess.CompletedProcess[str]:
        """Run a command as this user, and capture its output."""
        return subprocess.run([*self.prefix, *command], capture_output=True, text=True, **self.popen_options)

    def can_run(self, *command: str | Path) -> bool:
        """Whether a command succeeds as this user."""
        try:
            return self.run(*command).returncode == 0
        except OSError:
            return False

    def own(self, folder: Path) -> None:
        """Give a folder to this user. It must be one that doseswitch made."""
        if folder.stat().st_uid != self.uid:
            for path in (*folder.rglob("*"), folder):
                os.chown(path, self.uid, self.gid, follow_symlinks=False)


def choose_user(postgres: Path, cluster: Path) -> PostgresUser:
    """Oneself if possible; else an unprivileged user who can reach both paths; else oneself in a user namespace."""
    uid = os.geteuid()
    gid = os.getegid()
    nobody = pwd.getpwnam("nobody")
    existing = cluster.stat() if cluster.exists() else None
    # In there Postgres sees itself as nobody, while files keep their real owner and stay in reach.
    namespace = ["unshare", "--user", f"--map-user={nobody.pw_uid}", f"--map-group={nobody.pw_gid}"]
    if uid != 0:
        if existing and existing.st_uid != uid:
            raise SetupError(f"{cluster} belongs to another user. Run as the user who made it, or change --data-dir.")
        if existing or _has_name(uid):
            return PostgresUser(uid, gid)
        candidates = [PostgresUser(uid, gid, namespace)]
    elif existing and existing.st_uid not in (0, nobody.pw_uid):
        candidates = [PostgresUser(existing.st_uid, existing.st_gid)]  # a plain user's database stays theirs
    else:
        candidates = [PostgresUser(nobody.pw_uid, nobody.pw_gid), PostgresUser(uid, gid, namespace)]
    for user in candidates:
        if user.can_run(postgres, "--version") and user.can_run("test", "-x", cluster.parent):
            return user
    raise SetupError(
        f"Postgres needs a named user, not root, who can reach {postgres.parent} and {cluster.parent}. "
        "Run doseswitch as a plain user, or move both where others can reach them, or set DOSESWITCH_DATABASE_URL."
    )


def _has_name(uid: int) -> bool:
    """initdb insists on one."""
    try:
        return bool(pwd.getpwuid(uid))
    except KeyError:
        return False
