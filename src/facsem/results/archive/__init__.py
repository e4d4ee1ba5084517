"""Saved fits: netCDF files with a format version, which hold no code and no pickle."""
