"""Generalised linear models with the canonical link, fitted to a batch of replicates at once."""
