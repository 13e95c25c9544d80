"""`python -m cases` is the `sddp` command."""

from cases.cli.commands import main

main()
