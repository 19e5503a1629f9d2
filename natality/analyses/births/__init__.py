"""The season of births that were recorded themselves."""
