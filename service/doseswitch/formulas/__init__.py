"""The expression language, and formulas to design matrices. A caller's text is parsed, never executed."""
