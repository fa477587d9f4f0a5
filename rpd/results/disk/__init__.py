"""Results and days on disk, in versioned formats."""
