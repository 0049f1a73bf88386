"""Stage 3: the searches and the estimates, giving `Fits`; and the same again in each bootstrap replicate."""
