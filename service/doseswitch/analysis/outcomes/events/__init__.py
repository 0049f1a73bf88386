"""A time to an event, read as an outcome at a horizon."""
