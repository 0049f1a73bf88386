"""Postgres: the models, their queries, and the migrations."""
