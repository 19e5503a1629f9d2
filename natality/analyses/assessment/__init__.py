"""Assessment: a posterior for a population, from its catches and surveys."""
