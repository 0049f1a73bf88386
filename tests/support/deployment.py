"""An API and workers on an external Postgres. They are forked, so they start in a fraction of the time of `serve`."""

from contextlib import ExitStack

import psycopg

from doseswitch.store.schema import migrate
from tests.support.processes import Running, doseswitch


class Deployment:
    """Offers what `Serve` does, but has no supervisor. `settings` are DOSESWITCH_ variables for every process."""

    def __init__(self, postgres, workers=1, **settings):
        self.database_url = postgres.new_database()
        self._settings = settings | {"DOSESWITCH_DATABASE_URL": self.database_url}
        self._worker_count = workers

    def __enter__(self):
        migrate(self.database_url)
        with ExitStack() as stack:
            self.api = stack.enter_context(Running("api", "--port", 0, **self._settings))
            self.workers = [stack.enter_context(Running("worker", **self._settings)) for _ in range(self._worker_count)]
            self._running = stack.pop_all()
        self.url = self.api.url
        self.client = self.api.client
        return self

    def __exit__(self, *_):
        self._running.close()

    def output(self):
        """The logs of all the processes."""
        return "".join(process.output() for process in (self.api, *self.workers))

    def manage(self, *arguments):
        """What another command prints, run on the same database."""
        run = doseswitch(*arguments, **self._settings)
        assert run.returncode == 0, run.stderr
        return run.stdout

    def connect(self):
        """A connection to its database."""
        return psycopg.connect(self.database_url, autocommit=True)
