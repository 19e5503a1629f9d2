"""All reading: files, then cells, then what a table means. Nothing here imports JAX."""

from natality.tables.read import read_table

__all__ = ["read_table"]
