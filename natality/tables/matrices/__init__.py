"""Projection matrices, and the life tables from which they are made."""
