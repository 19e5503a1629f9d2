"""A table in, a result out: options, formulas, model choice, resampling and warnings."""
