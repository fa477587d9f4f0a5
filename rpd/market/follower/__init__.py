"""From a price to the best dispatch."""
