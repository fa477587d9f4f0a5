"""What the formats that the powerio library parses have in common."""
