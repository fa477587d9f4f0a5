"""Files of any kind: text, tables, and writing that loses nothing."""
