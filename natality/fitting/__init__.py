"""A DataFrame in, a result out."""
