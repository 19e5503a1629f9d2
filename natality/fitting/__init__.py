"""Estimators as pure JAX functions: arrays in, a fit out."""
