"""The objects and functions that users hold, which join the records to what presents them."""
