"""Fecundity from birth histories."""
