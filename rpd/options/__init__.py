"""Reserves, outages, devices and uncertainty. Each is off by default, and has its own module."""
