"""Projection and calibration from a table of catches."""
