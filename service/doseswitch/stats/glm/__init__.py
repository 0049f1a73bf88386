"""Generalised linear models with the canonical link, fitted to a batch of replicates at once.

Start at `fitting.fit_glm`. Array shapes use these letters: B replicates, n patients, m of whom are fitted, p columns
of the design, and r for the design's rank.
"""
