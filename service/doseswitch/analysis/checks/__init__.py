"""Stage 1: a request against a dataset's columns, giving a `Plan`. The API runs it on the profile alone."""
