"""Uncertainty: influence values, the jackknife, the bootstrap, intervals and tests."""
