"""Processes: the API server, the embedded Postgres, their supervisor, and the demo."""
