"""Additions to the paper's method. `interface` says what one is, and `catalogue` lists them."""
