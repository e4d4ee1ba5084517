"""Simulation studies: data are drawn and fitted again and again, here or on a cluster."""
