"""A second program for the estimate and its standard errors, from statsmodels' fits and numerical derivatives.

It shares no code with `stats`, so that a fault there is not repeated here. Start reading at `program.compute`. Only
`inputs` and `cost` can be imported without loading statsmodels.

The symbols are those of docs/method.md: h and m are the outcome models of the target arm and the source arm, π is the
probability of being in the target trial, and π^S is the share who switched. In array shapes, n counts the patients of
both trials, p the columns of a design matrix, and k the visits.
"""
