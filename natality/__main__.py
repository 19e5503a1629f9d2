"""`python -m natality`."""

from natality.cli import script

script()
