"""MATPOWER files and PYPOWER dicts."""
