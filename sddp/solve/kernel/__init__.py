"""The compiled core: a certified dual simplex restart, and the passes that drive it.

Read in order: `arrays`, `basis`, `factorise`, `simplex`, `slots`, `certify`, `batch`, `passes`.
"""
