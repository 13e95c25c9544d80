"""`python -m cases` is the `sddp` command."""

from cases.cli import main

main()
