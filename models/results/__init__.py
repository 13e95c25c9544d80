"""What a trained system says, in a planner's units.

Others use `solution.Solution`, the `simulated.Results` that it returns, and `water_values`, which
needs only a policy file. `break_even`, `cuts`, `shop`, `leeway` and `changes` are what leaves a
weekly run, from the decision in each of the `first_outcomes`, whose flows `steady` evens out.
`review` goes over each solved stage as a `sheet`: it finds the `true_head`, and checks the
`physics` and the `line_losses`.
"""
