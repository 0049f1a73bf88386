"""Backup and restore, over the service's own kind of connection: so with its TLS, and on any version of Postgres.

A backup holds rows only. A restore makes the tables with the migrations, in whichever schema the target uses.
"""
