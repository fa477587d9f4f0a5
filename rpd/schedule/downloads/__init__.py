"""Schedules: a table's times, loads, generation and energy prices."""
