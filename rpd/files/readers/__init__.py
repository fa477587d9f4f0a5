"""Outside grid formats, each turned into a case."""
