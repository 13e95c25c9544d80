"""The compiled core: a certified dual simplex restart, and the passes that drive it.

Read in order: `arrays`, `inverse`, `basis`, `factorise`, `simplex`, `sections`, `scan`, `slots`,
`pinned`, `certify`, `batch`, `passes`. `jit` and `lanes` are the tools that they are written with.
"""
