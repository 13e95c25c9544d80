"""Where programs written against the first release find the result of a correlation's fit."""

from lattice.processes.volatility import Correlation

__all__ = ["Correlation"]
