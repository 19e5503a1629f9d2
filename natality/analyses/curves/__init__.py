"""Smooth fecundity by age."""
