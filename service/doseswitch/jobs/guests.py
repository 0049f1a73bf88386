"""A long step lets short ones pass: at its pauses, the worker takes them from the queue and runs them in its place."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy.orm import Session

from doseswitch.jobs.turns import WAITING_QUEUES, Turns

# So that a guest adds little to its host's memory, and cannot take long to reach a pause.
MOST_ROWS, MOST_CELLS = 200_000, 10_000_000

# It is entered under the host's worker, so that recovery sees to it like any other.
_TAKE = sa.text("""
    UPDATE procrastinate_jobs
    SET status = 'doing', worker_id = (SELECT worker_id FROM procrastinate_jobs WHERE id = :host)
    WHERE id = (
        SELECT entry.id FROM procrastinate_jobs entry
        JOIN jobs ON jobs.id = entry.args ->> 'job_id' LEFT JOIN datasets ON datasets.id = jobs.dataset_id
        WHERE entry.status = 'todo' AND entry.queue_name = :queue AND jobs.id <> ALL(:long)
        AND (entry.scheduled_at IS NULL OR entry.scheduled_at <= now())
        AND coalesce(datasets.rows, 0) <= :rows
        AND coalesce(datasets.rows::bigint * json_array_length(datasets.columns::json), 0) <= :cells
        ORDER BY entry.priority DESC, entry.id LIMIT 1 FOR UPDATE OF entry SKIP LOCKED
    )
    RETURNING id, args
""")
_IF_IN_HAND = "FROM procrastinate_jobs WHERE id = :entry AND status = 'doing'"
_END = sa.text(f"SELECT procrastinate_finish_job_v1(id, 'succeeded', true) {_IF_IN_HAND}")
_PUT_BACK = sa.text(f"SELECT procrastinate_retry_job_v2(id, now(), NULL, NULL, NULL) {_IF_IN_HAND}")


@dataclass(frozen=True)
class Guest:
    entry: int
    job_id: str
    chunk: int | None
    queue: str


def take_guest(session: Session, host: int, turns: Turns, long: Collection[str]) -> Guest | None:
    """`host` is the queue entry in hand, and `long` the jobs that have shown themselves no guests."""
    given = {"host": host, "long": list(long), "rows": MOST_ROWS, "cells": MOST_CELLS}
    for queue in turns.order(session.scalars(sa.text(WAITING_QUEUES)).all()):
        if found := session.execute(_TAKE, given | {"queue": queue}).one_or_none():
            return Guest(found.id, found.args["job_id"], found.args.get("number"), queue)
    return None


def part_with(session: Session, guest: Guest, *, is_done: bool) -> None:
    session.execute(_END if is_done else _PUT_BACK, {"entry": guest.entry})
