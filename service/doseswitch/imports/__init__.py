"""Fetch a file that a caller names by its URL, from the places that the operator allows."""
