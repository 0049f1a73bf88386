"""Files to tables, the steps that derive one table from others, their profiles, and their stored form."""
