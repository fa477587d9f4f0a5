"""A case as per-unit arrays, and the power flow on them."""
