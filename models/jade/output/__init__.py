"""A policy and its simulation, as the files that JADE writes.

Others use `Writer`. It knows the `places`, takes the `values` of a simulation, lays them out as
`tables`, and writes them as `text`.
"""

from models.jade.output.writer import Writer

__all__ = ["Writer"]
