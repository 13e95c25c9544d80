"""What a trained system says, in a planner's units.

Others use `solution.Solution`, the `simulated.Results` that it returns, and `water_values`, which
needs only a policy file.
"""
