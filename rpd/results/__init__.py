"""The answer for one period, as a plain record of numbers and tables."""
