"""Read a JADE or DOASA folder into a `System`, and write JADE's files. See `docs/jade.md`.

Others use `run.read_jade`, the `study.JadeRun` that it returns, and `output`. `tables` joins the
readers of the `river`, `supply`, `lines`, `shedding` and `inflows`. `links` finds other runs' cuts,
and `released` is how the first release read a folder.
"""
