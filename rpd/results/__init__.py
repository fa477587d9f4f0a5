"""A result and a day: their tables, findings and sums, and their place on disk."""
