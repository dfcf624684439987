"""Convex nonlinear subproblems. Their cuts are proven by weak duality, not taken from a solver."""

from lagdual.benders.convex.first_stage import FirstStageFunctions
from lagdual.benders.convex.parts import ConvexModel
from lagdual.benders.convex.subproblem import ConvexSubproblem, convex_subproblem

__all__ = ["ConvexModel", "ConvexSubproblem", "FirstStageFunctions", "convex_subproblem"]
