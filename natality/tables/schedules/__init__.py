"""Tables of fecundity by age, long or wide."""
