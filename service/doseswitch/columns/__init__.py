"""The data in memory: `tables` makes it, and `formulas` reads it."""
