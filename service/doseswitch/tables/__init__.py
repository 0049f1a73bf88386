"""Files to tables, their profiles, and the form in which they are stored."""
