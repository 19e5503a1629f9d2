"""What a table's cells mean. Files and DataFrames pass through the same rules."""
