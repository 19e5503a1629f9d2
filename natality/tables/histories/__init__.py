"""Birth histories: from a table in any of their layouts to one set of records."""
