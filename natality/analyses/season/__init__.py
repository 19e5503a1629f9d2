"""The birth season from pregnancy stages."""
