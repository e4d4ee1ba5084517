"""Refusals and warnings: models and data that would give no answer, or a misleading one."""
