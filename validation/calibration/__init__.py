"""Simulation-based calibration of the sampler. See docs/calibration.md."""
