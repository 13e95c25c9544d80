"""What training leaves: cuts that value any state, follow paths, and go in a file.

Others use `trained.Policy`, and `terminal` to end one problem on another's cuts.

- Files: `file` is our format, and `exchange` is SDDP.jl's.
- Paths: `simulation` follows them, with `solving`, `recording` and a model's `revision`.
- Judging: `slopes` gives errors, `inner` a second bound, and `trust` warns of use beyond the cuts.
- The first decision: `ties` picks among equals of the `first_stage`; `binding` finds its cuts.
"""
