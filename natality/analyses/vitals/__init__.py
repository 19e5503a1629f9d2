"""Survival, detection and breeding, from sightings of mothers and their calves."""
