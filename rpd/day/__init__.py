"""Many market periods: each one's case, running them side by side, and the settlement."""
