"""One table from others, step by step."""
