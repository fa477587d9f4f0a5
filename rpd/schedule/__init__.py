"""From market downloads or snapshots to a list of periods, each with its case."""
