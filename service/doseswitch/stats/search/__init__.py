"""Stepwise selection of a model's terms.

`stepwise.py` has the rules, and `term_tests.py` the tests that they need. `regular_fits.py` and `downdating.py` are
shortcuts to the same tests: each may decline, and the general solver then fits the model.
"""
