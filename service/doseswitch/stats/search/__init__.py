"""Stepwise selection of a model's terms."""
