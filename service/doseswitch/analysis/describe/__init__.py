"""Stage 4: fits to tables, diagnostics and warnings."""
