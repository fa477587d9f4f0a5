"""The parts of bench/compare.py, and what they share."""
