"""A case, turned back into outside grid formats."""
