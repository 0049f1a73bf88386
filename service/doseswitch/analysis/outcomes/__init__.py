"""The kinds of outcome. Each folder has a `kind.py`, which gives the stages what `outcome_kind.py` asks for."""
