"""Arrays in, frozen results out.

Shapes are written with B for replicates, n for patients and p for columns. A design is (n, p) when
the replicates share it, as in a bootstrap, and (B, n, p) when each has its own, as in a simulation.
One analysis is a batch of one.
"""
