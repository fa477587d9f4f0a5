"""From a case to its starting set points, and from a price to the best dispatch."""
