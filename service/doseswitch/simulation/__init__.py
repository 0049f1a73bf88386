"""A design of two trials to its operating characteristics, by the code that analyses real data."""
