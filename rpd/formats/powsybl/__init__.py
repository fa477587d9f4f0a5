"""CGMES, XIIDM and UCTE, read through PowSyBl and written by editing the original."""
