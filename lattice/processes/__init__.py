"""Models of inflow and price: their fits to records and quotes, and their simulated paths.

They know nothing of lattices. Others use the names that `lattice` exports, and `spreading`.
`seasons`, `scores`, `catchments` and `spot` are the models behind `Lattice.from_outlook`.
"""
