"""The answer to a run: its numbers, its tables and its folder on disk."""
