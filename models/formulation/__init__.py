"""The one hydro formulation: a system's stage in Pyomo.

Others use `builder.Builder`, which is the engine's build function. It fills a `context` with the
`water`, the `power` and, in the last stage, the `ending`.
"""
