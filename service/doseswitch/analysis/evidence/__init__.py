"""The `checks` of a result: each assumption, and how far the data bear it out."""
