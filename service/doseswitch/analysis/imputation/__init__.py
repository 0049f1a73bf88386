"""Multiple imputation: copies of the data, from the data or from chained equations, and their pooling."""
