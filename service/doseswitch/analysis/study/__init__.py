"""Stage 2: rows to arrays, giving a `Study`."""
