"""Files in and out: grids, unit tables and schedules."""
