"""Simulation studies of the estimators of the birth interval."""
