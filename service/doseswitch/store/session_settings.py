"""The server settings that the code relies on. Each connection sets them, whatever the server's defaults are."""

from dataclasses import dataclass, field
from typing import Any

import psycopg

_PINNED = {
    # How values are written and read.
    "DateStyle": "ISO, MDY",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "extra_float_digits": "3",
    "bytea_output": "hex",
    "standard_conforming_strings": "on",
    "array_nulls": "on",
    "transform_null_equals": "off",
    # A statement that follows a lock must see what the lock's last holder wrote.
    "default_transaction_isolation": "read committed",
    # Compiling a statement takes longer than running any of ours.
    "jit": "off",
    # A connection that listens is idle by design.
    "idle_session_timeout": "0",
    # The server must notice a client that has vanished, or its locks would stay for hours.
    "tcp_keepalives_idle": "10",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
    "tcp_user_timeout": "30000",
}

# An older server lacks some of the settings.
_SET = """
    SELECT set_config(name, wanted, false)
    FROM unnest(%s::text[], %s::text[]) AS setting (name, wanted)
    WHERE current_setting(name, true) IS NOT NULL
"""
# Zero means no limit. A stricter limit of the server's stays.
_LIMIT = """
    SELECT set_config(name, least(nullif(setting::integer, 0), milliseconds)::text, false)
    FROM unnest(%s::text[], %s::integer[]) AS wanted (name, milliseconds) JOIN pg_settings USING (name)
"""
# What was acknowledged must outlast a crash. Any stronger choice of the server's stays.
_WAIT_FOR_THE_DISK = """
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'
"""
# The schema that holds our tables, or else the one that would get them. Nothing elsewhere can then hide ours.
_USE_ONE_SCHEMA = """
    SELECT set_config('search_path', quote_ident(name), false)
    FROM coalesce(
        (
            SELECT nspname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
            WHERE pg_class.oid = to_regclass('dataset_parts')
        ),
        current_schema()
    ) AS name
    WHERE name IS NOT NULL
"""


@dataclass(frozen=True)
class Purpose:
    """What a connection is for, and the settings that follow from that."""

    name: str
    """It shows in `pg_stat_activity`."""
    settings: dict[str, str] = field(default_factory=dict)
    limits: dict[str, int] = field(default_factory=dict)
    """The most seconds that each of the server's time limits may be."""


# A frozen process loses its locks when its transaction has been idle for too long. A request waits longer than that.
API = Purpose("api", limits={"idle_in_transaction_session_timeout": 10, "lock_timeout": 20})

# A worker soon gives up on a lock, since it can turn to another job.
WORKER = Purpose(
    "worker",
    limits={"idle_in_transaction_session_timeout": 5, "lock_timeout": 2},
    # The queue can grow a thousandfold in seconds, and a plan that was made for an empty one would read it all.
    settings={"enable_seqscan": "off", "enable_bitmapscan": "off"},
)

# A migration, a backup or a restore may take any time, except in waiting for a lock.
OPERATOR = Purpose(
    "command",
    settings={
        "lock_timeout": "60s",
        "statement_timeout": "0",
        "transaction_timeout": "0",
        "idle_in_transaction_session_timeout": "0",
    },
)


def apply_settings(connection: psycopg.Connection[Any], purpose: Purpose) -> None:
    """Set up a new connection, which must be in autocommit mode."""
    settings = _PINNED | purpose.settings
    connection.execute(_SET, [list(settings), list(settings.values())])

    milliseconds = [1000 * seconds for seconds in purpose.limits.values()]
    connection.execute(_LIMIT, [list(purpose.limits), milliseconds])

    connection.execute(_WAIT_FOR_THE_DISK)
    connection.execute(_USE_ONE_SCHEMA)
