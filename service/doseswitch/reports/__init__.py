"""A stored result to plots, an HTML report and a CSV file. Nothing is fitted here."""
