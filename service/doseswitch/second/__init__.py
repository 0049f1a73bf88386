"""A second program for the estimate and its standard errors: statsmodels' fits, and numerical derivatives.

It shares no code with `stats`, so that a fault there is not repeated here. `program.compute` is the way in. Only
`inputs` and `cost` may be imported without loading statsmodels.
"""
