"""Optional analyses, a module each. `base` says what one may do, and `catalogue` lists them."""
