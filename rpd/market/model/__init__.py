"""The optimisation problems, as lists of named blocks."""
