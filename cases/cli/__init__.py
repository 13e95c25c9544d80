"""The `sddp` command's machinery. `commands` declares each command, and `main` runs one.

A study is a function of a `job.Job`, which trains, simulates and keeps the books. It may also use
`console` to print and `records` to read a series.
"""

from cases.cli.commands import app, main

__all__ = ["app", "main"]
