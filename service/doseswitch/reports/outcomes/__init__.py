"""What the report says differently for each kind of outcome.

`base.OutcomeWording` lists it, one module for each kind supplies it, and `catalogue` picks the one for a request.
Nothing else in `reports` asks which kind of outcome it has.
"""
