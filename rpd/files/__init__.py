"""Files in and out: `grids` has a folder for each grid format, `tables` reads CSV and xlsx, and
`schedules` finds the times and quantities in such a table.
"""
