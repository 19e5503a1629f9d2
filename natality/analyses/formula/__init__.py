"""Formulas, expressions and designs."""
