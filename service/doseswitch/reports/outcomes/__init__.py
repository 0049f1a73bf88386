"""The report's sections for visits and for a time to an event."""
