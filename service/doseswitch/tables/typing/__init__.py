"""Cells of text to typed columns, with a note for every guess."""
