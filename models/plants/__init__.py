"""Four single-reservoir plants for the grid solvers. Each also has a convex form, for cuts."""

from models.plants.ouachita import Ouachita
from models.plants.planner import Planner
from models.plants.random_walk import RandomWalk
from models.plants.switching import RunOfRiver, SwitchingPlant

__all__ = ["Ouachita", "Planner", "RandomWalk", "RunOfRiver", "SwitchingPlant"]
