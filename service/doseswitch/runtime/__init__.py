"""Processes: the API server, the embedded Postgres, their supervisor, and the demo."""

import atexit
import gc

# Python would otherwise end by looking for garbage among all that it has imported, which takes a tenth of a command.
atexit.register(gc.freeze)
