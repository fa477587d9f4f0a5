"""From a case to its starting set points."""
