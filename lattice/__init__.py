"""Uncertainty: random processes, their fits, and the lattice that the engine trains on."""

from lattice.core import Lattice
from lattice.errors import InputError

__all__ = ["InputError", "Lattice"]
