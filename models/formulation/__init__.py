"""The one hydro formulation: a system's stage in Pyomo."""
