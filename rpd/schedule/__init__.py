"""From a row of a schedule to that period's case."""
