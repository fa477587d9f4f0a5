"""Compiled kernels on plain arrays. Nothing here imports from rpd."""
