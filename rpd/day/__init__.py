"""Running many market periods: here, on worker processes or on a cluster."""
