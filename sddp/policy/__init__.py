"""What training leaves: cuts that value any state, follow paths, and go in a file.

Others use `trained.Policy`, `simulation.simulate`, and `terminal` to end one problem on another's
cuts. `file` is the format, and `recording` picks a simulation's columns. `ties` chooses among
equally good decisions of the `first_stage`, and `binding` finds the cuts that matter.
"""
