"""Reading files as people save them. Cells stay text; `fitting.inputs` interprets them."""

from natality.tables.read import read_table

__all__ = ["read_table"]
