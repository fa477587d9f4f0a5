"""The model that a user's `constraints` function adds to."""
