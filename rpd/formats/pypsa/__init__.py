"""PyPSA's folders of CSV files, and its netCDF files."""
