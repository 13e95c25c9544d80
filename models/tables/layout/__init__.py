"""Make sense of a table whose layout nobody fixed, by its structure and a few common words.

The steps, in order: `blocks` finds the table and `headers` its names; `times` finds each row's
time, with `clocks`; `across` unfolds months, days or hours that run across; `series` tells values
from flags, and splits rows by station; `markers` and `units` read what the file says of its values.
"""
