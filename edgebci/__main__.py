"""`python -m edgebci`."""

from edgebci.cli import main

main(prog_name="edgebci")
