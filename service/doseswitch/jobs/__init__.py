"""The queue: how a job is handed to a worker, run, and recovered."""
