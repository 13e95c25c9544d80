"""From a user's Pyomo stages to plain arrays. Nothing after this folder touches Pyomo.

`pipeline.assemble` runs the rest in order: `from_pyomo` reads each stage into a `stage_lp` whose
numbers are `formula`s; `steps` joins those to the lattice; `matrix` and `scaling` make arrays of
them; and `packing` lays those out for the kernels. Others use the result, `multistage.Compiled`,
and the part of it that a policy file keeps, `identity.Identity`.
"""
