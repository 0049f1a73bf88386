"""The kinds of outcome: measured once, measured at visits, or a time to an event."""
