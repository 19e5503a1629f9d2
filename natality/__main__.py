"""`python -m natality`."""

from natality.cli import main

main()
