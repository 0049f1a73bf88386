"""A result as tables."""
