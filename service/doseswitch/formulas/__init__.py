"""The expression language, and formulas to design matrices. A caller's text is parsed, never executed.

`syntax` turns text into a tree. `expressions` evaluates a tree on a table, as a derive step needs. For a model, `terms`
expands the tree into terms of `variables`, and `design` codes those as a matrix.
"""
