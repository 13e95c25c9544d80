"""What a trained system says, in a planner's units.

Others use `solution.Solution`, the `simulated.Results` that it returns, and `water_values`, which
needs only a policy file. `break_even` and `bids` come from `repricing` a stage, after `rebuilding`
it. They, `cuts`, `shop`, `leeway` and `changes` leave a weekly run. The decision is made in each
of the `first_outcomes`, and `steady` evens its flows out.
`review` goes over each solved stage as a `sheet`: it finds the `true_head`, and checks the
`physics` and the `line_losses`.
"""
