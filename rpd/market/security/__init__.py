"""Outages: what the set points make worse, and keeping them from doing so."""
