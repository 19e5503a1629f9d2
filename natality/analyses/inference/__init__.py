"""Ranking, limits of every kind, resampling, posteriors and checks, for any `Model`."""
